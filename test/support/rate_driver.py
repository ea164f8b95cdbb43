"""A driver that takes rates, in the test's own process."""

import numpy as np

LEFT_AND_UP = (np.cos(np.radians(30)), 0.5, np.tan(np.radians(20)))  # pan 30, tilt -20


class RateDriver:
    """Turns at the rates that `rates_of` reads from each message, and `report`s where it is."""

    def __init__(self, client, kind, topic, rates_of, report, *, interval):
        self.heard, self.degrees = client.listen(kind, topic), np.zeros(2)
        self.rates = lambda: np.array(rates_of(self.heard[-1]) if self.heard else (0.0, 0.0))
        self._client, self._time = client, client.now()
        report(self.degrees)
        client.every(0.005, self._turn)
        self.reporting = client.every(interval, lambda: report(self.degrees))

    def _turn(self):
        now = self._client.now()
        self.degrees, self._time = self.degrees + (now - self._time) * self.rates(), now

    def comes_to_rest(self, tolerance):
        def is_there():
            return np.abs(self.degrees - (30, -20)).max() < tolerance and not self.rates().any()

        self._client.send_point(LEFT_AND_UP)
        self._client.until(is_there)
