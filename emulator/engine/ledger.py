"""Running totals of the jobs that read."""

from mypy_extensions import i64

from emulator.engine.plans import Plan


class Ledger:
    def __init__(self) -> None:
        #: The answers that are still needed.
        self.jobs: i64 = 0
        self._job_seconds = 0.0  # plus jobs * now, this is the integral of `jobs` over time
        #: These count the jobs of measured reads that were cancelled, lost, refused, or answered
        #: too late.
        self.wasted_jobs: i64 = 0
        self.wasted_seconds = 0.0
        self.wasted_read_bytes = 0
        self.wasted_sent_bytes = 0

    def add(self, now: float, jobs: i64) -> None:
        """This many more answers are needed, or fewer if the number is negative."""
        self.jobs += jobs
        self._job_seconds -= float(jobs) * now

    def waste(self, seconds: float, answered: Plan | None) -> None:
        self.wasted_jobs += 1
        self.wasted_seconds += seconds
        if answered is not None:
            self.wasted_read_bytes += int(answered.read_bytes)
            self.wasted_sent_bytes += int(answered.sent_bytes)

    def job_seconds(self, now: float) -> float:
        return self._job_seconds + float(self.jobs) * now
