"""The small changes of an association that `search` tries. Each gives new links, which may break a limit."""

from collections.abc import Iterator

import numpy as np

from cfml.association.limits import Limits
from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.compiling import Plain, compiled

WHOLE_CLUSTER = -1
"""In place of an AP."""


class Moves:
    def __init__(self, gains: Floats, limits: Limits, keeps_users: bool) -> None:
        """With `keeps_users`, a move that would serve fewer offers another link to those who lose their last."""
        self.gains, self.keeps_users = gains, keeps_users
        self.limits = limits._replace(per_ap=np.minimum(limits.per_ap, limits.per_cluster[limits.cluster]))
        self.aps, self.users = (np.arange(count) for count in gains.shape)
        self.rng = np.random.default_rng(0)

    def toggles(self) -> Iterator[tuple[int, int, int]]:
        """Every cluster, AP and user that `toggled` takes."""
        for c in range(len(self.limits.per_cluster)):
            aps = np.flatnonzero(self.limits.cluster == c).tolist()
            for ap in [*aps, WHOLE_CLUSTER] if len(aps) > 1 else aps:
                for user in self.users.tolist():
                    yield c, ap, user

    def toggled(self, serves: Bools, c: int, ap: int, user: int) -> Bools:
        return _toggled(serves, self.gains, self.limits[:], c, ap, user)

    def random(self, serves: Bools) -> Bools:
        """One move of any kind, on links that are likely to matter."""
        kinds = (self._toggle, self._toggle_in_cluster, self._hand_over, self._swap, self._switch_ap, self._replace_ap)
        links = kinds[self.rng.choice(len(kinds), p=(0.25, 0.1, 0.25, 0.2, 0.1, 0.1))](serves)
        if self.keeps_users and links.any(axis=0).sum() < serves.any(axis=0).sum():
            for user in np.flatnonzero(serves.any(axis=0) & ~links.any(axis=0)).tolist():
                has_room = links.sum(axis=1) < self.limits.per_ap
                links[self._ap_for(user, has_room & links.any(axis=1), has_room), user] = True
        return links & (self.gains > 0)

    def _toggle(self, serves: Bools) -> Bools:
        user = self._any(self.users)
        ap = self._ap_for(user)
        return self.toggled(serves, self.limits.cluster[ap], ap, user)

    def _toggle_in_cluster(self, serves: Bools) -> Bools:
        user = self._any(self.users)
        return self.toggled(serves, self.limits.cluster[self._ap_for(user)], WHOLE_CLUSTER, user)

    def _hand_over(self, serves: Bools) -> Bools:
        """A user leaves one of its APs for another; if that is full, one of its users goes the other way."""
        links, user = serves.copy(), self._any(self.users)
        old, new = self._any(self.aps, serves[:, user]), self._ap_for(user, ~serves[:, user])
        links[old, user] = False
        if links[new].sum() >= self.limits.per_ap[new]:
            other = self._any(self.users, links[new])
            links[new, other], links[old, other] = False, True
        links[new, user] = True
        return links

    def _swap(self, serves: Bools) -> Bools:
        """An AP, or half the time its whole cluster, takes a user in place of another."""
        links, user = serves.copy(), self._any(self.users)
        ap = self._ap_for(user, ~serves[:, user])
        other = self._any(self.users, serves[ap])
        aps = (self.limits.cluster == self.limits.cluster[ap]) & serves[:, other] if self.rng.random() < 0.5 else ap
        links[aps, other], links[aps, user] = False, True
        return links

    def _switch_ap(self, serves: Bools) -> Bools:
        """An AP falls silent; or a silent one takes users for which it is the strongest, perhaps from their APs."""
        links, ap = serves.copy(), self._any(self.aps)
        if serves[ap].any():
            links[ap] = False
            return links
        advantage = self.gains[ap] / ((self.gains * serves).max(axis=0) + 1e-12)
        users = np.argsort(-advantage, kind="stable")[: self.rng.integers(self.limits.per_ap[ap]) + 1]
        links[:, users] &= self.rng.random() < 0.5
        links[ap, users] = True
        return links

    def _replace_ap(self, serves: Bools) -> Bools:
        """An AP and a silent one, or any other, change roles. Half the time the users then go to their best AP."""
        links, awake = serves.copy(), serves.sum(axis=1) > 0
        old, new = self._any(self.aps, awake), self._any(self.aps, ~awake)
        links[[old, new]] = serves[[new, old]]
        if self.rng.random() < 0.5:
            best = (self.gains * links.any(axis=1, keepdims=True)).argmax(axis=0)
            for user in np.flatnonzero(serves[old]):
                if links[best[user]].sum() < self.limits.per_ap[best[user]]:
                    links[new, user], links[best[user], user] = False, True
        return links

    def _any(self, order: Ints, allowed: Bools | None = None) -> int:
        """One of those allowed, or if none is, of all."""
        among = order if allowed is None or not allowed.any() else order[allowed]
        return int(among[self.rng.integers(len(among))])

    def _ap_for(self, user: int, *preferences: Bools) -> int:
        """One of the APs of the first preference that has any, the stronger ones more often."""
        order = np.argsort(-self.gains[:, user], kind="stable")
        among = next((order[allowed[order]] for allowed in preferences if allowed.any()), order)
        return int(among[int(len(among) * self.rng.random() ** 2)])


@compiled
def _toggled(given: Bools, gains: Floats, limits: Plain, c: int, ap: int, user: int) -> Bools:
    """With the user toggled at one AP, or in the whole cluster. A full AP gives up its weakest link for a new one, and
    the places freed when a user leaves a whole cluster go to the strongest of the cluster's other users."""
    (cluster, per_ap, _), (aps, users), serves = limits, given.shape, given.copy()
    members, leaving = np.zeros(users), False
    for m in range(aps):
        if cluster[m] == c:
            leaving |= serves[m, user] and (m == ap or ap == WHOLE_CLUSTER)
            for k in range(users):
                members[k] += serves[m, k]
    for m in range(aps):
        if cluster[m] != c or not (m == ap or ap == WHOLE_CLUSTER) or serves[m, user] != leaving or gains[m, user] == 0:
            continue
        count, weakest, offer = 0, -1, -1
        for k in range(users):
            if serves[m, k]:
                count, weakest = count + 1, k if weakest < 0 or gains[m, k] < gains[m, weakest] else weakest
            elif members[k] > 0 and gains[m, k] > (0.0 if offer < 0 else gains[m, offer]):
                offer = k
        if leaving and ap == WHOLE_CLUSTER and offer >= 0:
            serves[m, offer] = True
        if not leaving and count >= per_ap[m] and weakest >= 0:
            serves[m, weakest] = False
        serves[m, user] = not leaving
    return serves
