"""What the queues with renewal arrivals share: the equilibrium that an arrival sees."""

from abc import abstractmethod
from typing import NamedTuple

from transient.files.pickles import stored
from transient.model import Equilibrium
from transient.questions.steady import tabulate
from transient.queue import Queue
from transient.results.steady import SteadyState


class RenewalQueue(Queue):
    """A queue whose arrivals need not be Poisson, and so need not see the averages over time."""

    @abstractmethod
    def _arrival_equilibrium(self, n_max: int) -> Equilibrium:
        """The same as `_equilibrium`, just before a renewal arrival."""

    def seen_by_arrivals(self, n_max: int | None = None) -> SteadyState:
        """The distribution that a renewal arrival finds in the long run, not counting itself.

        Parameters
        ----------
        n_max : int, optional
            The last level to list, as for `steady_state`.

        Raises
        ------
        UnstableError
            If there is no steady state.

        Examples
        --------
        >>> from transient import GIM1
        >>> from transient.laws import Deterministic
        >>> queue = GIM1(interarrival=Deterministic(2), service_rate=1)
        >>> print(queue.seen_by_arrivals().p[0].round(6), queue.steady_state().p[0].round(6))
        0.796812 0.5
        """
        return tabulate(self, self._arrival_equilibrium, n_max, AtArrivals(self))


@stored
class AtArrivals(NamedTuple):
    """Stands for the queue in a `SteadyState`, so that one used as a start gets the right further levels."""

    queue: RenewalQueue

    def steady_state(self, n_max: int | None = None) -> SteadyState:
        return self.queue.seen_by_arrivals(n_max)
