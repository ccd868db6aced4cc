"""One run: a cluster under its workload, from the config to the result."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from datetime import timedelta

from emulator.cluster.clock import Clock, RealClock
from emulator.cluster.site import Site
from emulator.config.loading import Scenario, as_config
from emulator.config.rules import check_runnable
from emulator.config.schema import Config
from emulator.experiments.driver import Driver
from emulator.experiments.summary import Observations
from emulator.measure.metrics import Metrics
from emulator.measure.result import Result
from emulator.theory.bounds import bounds
from emulator.theory.verdict import instability
from emulator.workload.source import Source

_log = logging.getLogger("mdsq")

_LONG_SECONDS = 300


class Experiment:
    """Building one checks the input and solves the bounds; `run` then takes the time."""

    def __init__(self, config: Config) -> None:
        check_runnable(config)
        self.config, self.source = config, Source(config)
        self.bounds = bounds(config)
        if reason := instability(self.bounds):
            _log.warning("unstable: %s", reason)
        elif self.source.exceeds_capacity:
            _log.warning("unstable: the rate is at or above what the nodes can serve; lower it")
        if config.run.clock == "real" and self.source.seconds > _LONG_SECONDS:
            _log.warning(
                "this takes about %s; the virtual clock does not wait",
                timedelta(seconds=round(min(self.source.seconds, 1e12))),
            )
        clock = (RealClock if config.run.clock == "real" else Clock)(-self.source.warmup_seconds)
        self.site = Site(config, clock)
        self._observations = Observations(self.site, self.source)
        self.metrics = Metrics(self.site, self._observations.sinks)
        self.metrics.bounds, self.metrics.arrival_rate = self.bounds, self.source.rate
        self._driver: Driver | None = None
        self._interrupted = False

    @property
    def progress(self) -> float:
        """From 0 to 1."""
        if self._driver and self.source.requests:
            return self._driver.ended / self.source.requests
        return min(max(self.site.clock.now() / (self.config.workload.duration or 1), 0), 1)

    def interrupt(self) -> None:
        """End the run now, with what has been measured."""
        self._interrupted = True
        self.site.clock.halt()

    async def run(self) -> Result:
        site, clock = self.site, self.site.clock
        async with AsyncExitStack() as stack:
            if self.config.nodes.transport == "http":
                from emulator.http.remote import connect  # aiohttp is slow to import

                await stack.enter_async_context(connect(site))
            stored = []
            for name, size in self.source.objects:
                stored.append((await site.generate(name, size))[0])
                if self.config.run.payload:
                    await asyncio.sleep(0)  # filling gigabytes takes a while; let Ctrl-C in
                if self._interrupted:
                    break
            site.faults.schedule()
            arrivals = (
                iter(())
                if self._interrupted
                else self.source.arrivals(stored, site.cluster.catalog)
            )
            self._driver = Driver(site, self.source, self.metrics.recorder, arrivals)
            await site.run_clock()
            if self._driver.end is None and not self._interrupted:
                site.cluster.check_progress()
        self.metrics.recorder.flush()
        return self._observations.conclude(self._driver, self.bounds, clock.now())


async def run_async(config: Scenario) -> Result:
    """`run`, on the caller's event loop."""
    experiment = await asyncio.to_thread(Experiment, as_config(config))
    return await experiment.run()


def run(config: Scenario) -> Result:
    """Run a scenario. It works where an event loop is running already, as in a notebook."""
    experiment = Experiment(as_config(config))
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        return _run_in_thread(experiment)
    return asyncio.run(experiment.run())


def _run_in_thread(experiment: Experiment) -> Result:
    loops = []

    async def work() -> Result:
        loops.append(asyncio.get_running_loop())
        return await experiment.run()

    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(asyncio.run, work()).result()
        except KeyboardInterrupt:
            for loop in loops:
                loop.call_soon_threadsafe(experiment.interrupt)
            raise
