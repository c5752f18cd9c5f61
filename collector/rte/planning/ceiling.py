"""A limit that the provider does not state, learned from which calls fail."""

from typing import NamedTuple

_FIRST_STREAK, _LONGEST_STREAK = 4, 256
_STRIKES_AGAINST_A_PROVEN_SIZE = 4


class Ceiling(NamedTuple):
    """Of one measure of a call, such as its points or its pace."""

    strikes: tuple[int, ...] = ()
    """The smallest sizes that failed, rising. An answer clears those that are no larger."""
    proven: int = 0
    """The largest that was answered."""
    streak: int = 0
    """Answers since the last strike."""
    trial_after: int = _FIRST_STREAK
    """The streak after which a larger size is tried. Each trial that fails doubles it."""

    @property
    def too_large(self) -> int | None:
        """One failure may be chance."""
        above = [size for size in self.strikes if size > self.proven]
        return above[1] if above[1:] else None

    @property
    def is_on_trial(self) -> bool:
        return self.streak >= self.trial_after

    @property
    def is_lasting(self) -> bool:
        """Whether it has outlived a trial."""
        return self.too_large is not None and self.trial_after > _FIRST_STREAK

    def allows(self, most: int, unit: int = 1) -> int:
        """The size to use. It closes in on the limit by halves, but by no less than a unit."""
        if (too_large := self.too_large) is None:
            return most
        if self.is_on_trial:
            # Calls come in coarse sizes, so if none has used the room, it gets more.
            is_unused = self.streak >= self.trial_after + _FIRST_STREAK
            return min(most, max(too_large, 2 * self.proven * is_unused))
        if 8 * self.proven >= 7 * too_large:
            return min(most, self.proven)
        middle, larger = (self.proven + too_large) // 2, (self.proven // unit + 1) * unit
        return min(most, max(1, middle, larger if larger < too_large else 0))

    def after_answer(self, size: int) -> "Ceiling":
        if not (strikes := tuple(strike for strike in self.strikes if strike > size)):
            return Ceiling(proven=max(size, self.proven))
        return Ceiling(strikes, max(size, self.proven), self.streak + 1, self.trial_after)

    def after_failure(self, size: int) -> "Ceiling":
        strikes = tuple(sorted((*self.strikes, size)))[: _STRIKES_AGAINST_A_PROVEN_SIZE + 1]
        against = sum(strike <= self.proven for strike in strikes)
        is_disproved = against >= _STRIKES_AGAINST_A_PROVEN_SIZE
        was_trial = self.too_large is not None and self.is_on_trial and size > self.proven
        trial_after = min(self.trial_after * (2 if was_trial else 1), _LONGEST_STREAK)
        after = Ceiling(strikes, 0 if is_disproved else self.proven, 0, trial_after)
        if self.too_large and (after.too_large or 0) < self.too_large:
            # The trials so far say nothing of a lower limit.
            return after._replace(trial_after=min(trial_after, 2 * _FIRST_STREAK))
        return after

    def after_refusal(self, size: int) -> "Ceiling":
        """The provider says itself that this size is too large."""
        doubted = self._replace(proven=0) if size <= self.proven else self
        return doubted.after_failure(size).after_failure(size)
