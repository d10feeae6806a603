"""How many frames a host can take in a slot. It is the first thing to give when a host is slow, before the pace."""

_PERIOD_S = 0.2
# A period is strained if the host worked for more than this share of it, missed that share, or began its work so late.
_MOST_LOAD = 0.9
_MOST_MISSED_SHARE = 0.1
_MOST_LATE_SHARE = 0.5
_LATE_SLOTS = 2.0
_STRAINED_PERIODS = 2  # in a row, before the limit falls: a process that was frozen once is not slow
_KEPT_SHARE = 0.85  # of the frames, when it falls; or less, to bring the load down to the next figure
_SPARE_LOAD = 0.8  # the limit rises in each period with less than this,
_HOLD_S = 1.0  # but not so soon after it fell
_UNTRIED_HOLD_S = 2.0  # between two rises while no slot reaches the limit, and so the load says little
# A relay that amplifies decodes nothing. Just before such a rise is due, it decodes one burst to learn what that costs.
_TRIAL_AFTER_S = _UNTRIED_HOLD_S - 1.5 * _PERIOD_S
_MOST_TRIAL_FRAMES = 8  # more would hold it up for long, and amplifying is then the better way anyway


class HostLimit:
    def __init__(self, most_frames: int) -> None:
        self.frames = most_frames
        self._most_frames = most_frames
        self._strained_periods = 0
        self._last_load = 0.0
        self._since_fall_s = _HOLD_S
        self._since_change_s = 0.0
        self._slot_frames = 0
        self._begin_period()

    def _begin_period(self) -> None:
        self._served_s = 0.0
        self._busy_s = 0.0
        self._missed_s = 0.0
        self._late_s = 0.0
        self._peak_frames = 0
        self._has_tried = False
        # Of the slots that had frames
        self._worked_frames = 0
        self._worked_slots = 0.0  # the time that they took

    def note_frames(self, frames: int) -> None:
        """So many have just been decoded or coded."""
        self._peak_frames = max(self._peak_frames, frames)
        self._slot_frames = max(self._slot_frames, frames)

    def begin_trial(self, frames: int) -> bool:
        """Whether to decode an amplified burst of so many, only to time that."""
        is_due = self.frames < self._most_frames and self._since_change_s >= _TRIAL_AFTER_S
        if not is_due or self._has_tried or frames > _MOST_TRIAL_FRAMES:
            return False
        self._has_tried = True
        return True

    def observe(self, slot_s: float, busy_s: float, missed_s: float, late_slots: float) -> None:
        """Once a slot: how long its work took, how much time was shed or lost, and how late the work began."""
        self._busy_s += busy_s
        self._missed_s += missed_s
        if self._slot_frames:
            self._worked_frames += self._slot_frames
            self._worked_slots += busy_s / slot_s
            self._slot_frames = 0
        if missed_s:  # only slots that were served end a period, so one freeze strains only one
            return
        self._served_s += slot_s
        if late_slots > _LATE_SLOTS:
            self._late_s += slot_s
        if max(self._served_s, self._busy_s) >= _PERIOD_S:
            self._end_period()

    def _end_period(self) -> None:
        load = self._busy_s / self._served_s
        is_missing = self._missed_s > _MOST_MISSED_SHARE * self._served_s
        is_late = self._late_s > _MOST_LATE_SHARE * self._served_s
        self._since_fall_s += self._served_s
        self._since_change_s += self._served_s
        self._strained_periods = self._strained_periods + 1 if load > _MOST_LOAD or is_missing or is_late else 0
        if self._strained_periods >= _STRAINED_PERIODS and self._peak_frames > 1:
            steady_load = min(load, self._last_load)
            kept_share = _SPARE_LOAD / max(steady_load, _SPARE_LOAD / _KEPT_SHARE)
            self.frames = min(self.frames, max(int(kept_share * self._peak_frames), 1))
            self._since_fall_s = self._since_change_s = 0.0
        elif not self._strained_periods and load < _SPARE_LOAD and self._since_fall_s >= _HOLD_S:
            self._rise()
        if self._has_tried:
            self._since_change_s = 0.0
        self._last_load = load
        self._begin_period()

    def _rise(self) -> None:
        """To as many frames as their measured cost allows, or else by one."""
        frames = self._fitting_frames()
        if not self._has_tried and (self._peak_frames >= self.frames or self._since_change_s >= _UNTRIED_HOLD_S):
            frames = max(frames, self.frames + 1)
        if frames > self.frames:
            self.frames = min(frames, self._most_frames)
            self._since_change_s = 0.0

    def _fitting_frames(self) -> int:
        """It errs low, since it charges the frames with all of their slots' work."""
        if not self._worked_slots:
            return self._most_frames if self._worked_frames else 0
        return int(_SPARE_LOAD * self._worked_frames / self._worked_slots)
