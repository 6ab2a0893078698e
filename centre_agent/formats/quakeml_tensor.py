"""A moment tensor in QuakeML: with its centroid, its Mw and its mechanism."""

from typing import Any

import numpy as np

from centre_agent.earth.mechanism import Axis
from centre_agent.earth.tensor import Tensor


def add_tensor(event: Any, record: dict[str, Any], author: str = "") -> None:
    """`record` is as `mt --json` prints it. The event's own origin and magnitude stay preferred."""
    from obspy import UTCDateTime
    from obspy.core import event as qml

    base, tensor = f"{event.resource_id}/tensor", Tensor(**record["tensor_ned_nm"])
    ours = {"creation_info": qml.CreationInfo(agency_id=author)} if author else {}
    origin = qml.Origin(
        resource_id=f"{base}/centroid",
        time=UTCDateTime(record["time"]) + record["delay_s"],
        latitude=record["latitude"],
        longitude=record["longitude"],
        depth=1000 * record["depth_km"],
        depth_type="from moment tensor inversion",
        epicenter_fixed=True,
        origin_type="centroid",
        **ours,
    )
    used = len(record["stations"])
    size = qml.Magnitude(
        resource_id=f"{base}/magnitude",
        mag=record["mw"],
        magnitude_type="Mw",
        origin_id=origin.resource_id,
        station_count=used,
        **ours,
    )
    low, high = record["band_hz"]
    waves = qml.DataUsed("combined", used, shortest_period=1 / high, longest_period=1 / low)
    moment = qml.MomentTensor(
        resource_id=base,
        derived_origin_id=origin.resource_id,
        moment_magnitude_id=size.resource_id,
        scalar_moment=record["m0_nm"],
        tensor=qml.Tensor(**tensor.spherical),
        variance_reduction=record["vr"],
        double_couple=round(record["dc"] / 100, 3),
        clvd=round(record["clvd"] / 100, 3),
        iso=round(record["iso"] / 100, 3),
        category="regional",
        inversion_type="general" if record["kind"] == "full" else "zero trace",
        data_used=[waves],
    )
    values, vectors = np.linalg.eigh(tensor.matrix)
    axes = {
        f"{name}_axis": qml.Axis(**Axis.along(vector)._asdict(), length=value)
        for name, value, vector in zip("pnt", values.tolist(), vectors.T, strict=True)
    }
    mechanism = qml.FocalMechanism(
        resource_id=f"{base}/mechanism",
        nodal_planes=qml.NodalPlanes(*(qml.NodalPlane(*plane) for plane in record["planes"])),
        principal_axes=qml.PrincipalAxes(**axes),
        azimuthal_gap=record["gap_deg"],
        moment_tensor=moment,
        comments=[qml.Comment(text=f"grade {record['grade']}", resource_id=f"{base}/grade")],
    )
    event.origins.append(origin)
    event.magnitudes.append(size)
    event.focal_mechanisms.append(mechanism)
    event.preferred_focal_mechanism_id = mechanism.resource_id
