"""The workers of one node, where it has several."""

from schedulers.plain_request import Request


class Crew:
    def __init__(self, workers: int) -> None:
        self.workers = workers
        #: The last of these is the job that the next event is about.
        self.jobs: list[Request] = []
        #: Whether `point_at` has said which job that is.
        self.is_pointed = False
        #: The number of workers that are doing background work.
        self.lent = 0

    def free(self) -> int:
        return self.workers - len(self.jobs) - self.lent

    def begin(self, request: Request) -> bool:
        """Add a job, and return whether a worker is still free."""
        self.jobs.append(request)
        return self.free() > 0

    def point_at(self, request: Request) -> bool:
        """Make the request's job the last, and return whether it has one here."""
        jobs = self.jobs
        for place in range(-1, len(jobs) - 1):  # the last is tried first
            if jobs[place] is request:
                jobs[place], jobs[-1] = jobs[-1], request
                self.is_pointed = True
                return True
        return False

    def end(self) -> Request:
        self.is_pointed = False
        return self.jobs.pop()
