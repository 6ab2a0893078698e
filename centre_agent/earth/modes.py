"""The Earth's fundamental spheroidal modes between 1 and 5 mHz."""

# Millihertz by angular order, in PREM (Dziewonski and Anderson 1981, Phys. Earth Planet. Inter. 25,
# 297-356), as tabulated in the mode catalogue of FrosPy (github.com/s-schneider/frospy).
SPHEROIDAL = dict(
    enumerate(
        (
            *(1.03821, 1.23179, 1.41351, 1.57828, 1.72647, 1.86242, 1.99037, 2.11294, 2.23140),
            *(2.34638, 2.45822, 2.56712, 2.67330, 2.77698, 2.87837, 2.97773, 3.07527, 3.17126),
            *(3.26589, 3.35938, 3.45191, 3.54365, 3.63476, 3.72534, 3.81552, 3.90540, 3.99504),
            *(4.08452, 4.17390, 4.26323, 4.35253, 4.44184, 4.53120, 4.62061, 4.71010, 4.79967),
            *(4.88934, 4.97912),
        ),
        start=6,
    )
)
