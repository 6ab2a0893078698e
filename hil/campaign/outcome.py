"""What a run came to, and printing it."""

from collections import Counter
from dataclasses import dataclass

from hil.campaign.ledger import FAULTS, Audit, Count
from hil.campaign.news import News
from hil.campaign.plan import Kind
from hil.campaign.vitals import Vitals
from hil.report import table, verdict


@dataclass
class Outcome:
    title: str
    struck: Counter[Kind]
    audit: Audit
    news: News
    vitals: dict[str, Vitals]
    crashes: list[str]  # errors that the product had no words for
    figures: dict[str, int]

    @property
    def failures(self) -> dict[str, int]:
        """Each must be nought."""
        return {
            **{str(count): self.audit.counts[count] for count in FAULTS},
            "Earthquakes with no alert": self.news.unannounced,
            "Earthquakes with two alerts": self.news.announced_twice,
            "Unexpected errors": len(self.crashes),
        }

    @property
    def has_passed(self) -> bool:
        return not any(self.failures.values()) and all(v.is_flat for v in self.vitals.values())

    def show(self) -> None:
        figures = {str(kind): self.struck[kind] for kind in Kind} | self.figures
        figures["Earthquakes reported"] = self.news.reported
        figures |= {str(count): self.audit.counts[count] for count in Count if count not in FAULTS}
        rows = [(name, f"{n:,}", "") for name, n in figures.items()]
        rows += [(name, f"{n:,}", verdict("0", not n)) for name, n in self.failures.items()]
        for name, vitals in self.vitals.items():
            sizes = ", ".join(map("{:.0f} → {:.0f}".format, vitals.early, vitals.late))
            rows.append((f"{name}: MB, threads, files", sizes, verdict("flat", vitals.is_flat)))
        table(self.title, ("", "Count", "Target"), rows)
        for line in (*self.audit.findings, *dict.fromkeys(self.crashes)):
            print(line)
