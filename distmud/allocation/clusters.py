"""Groups of satellites that hear the same terminals, for centres that each take one group's samples."""

import numpy as np
import scipy.sparse

from distmud.allocation.roles import Roles


def clusters_of(roles: Roles, members: tuple[int, ...], size: int) -> tuple[tuple[int, ...], ...]:
    """Each ends with its centre, the member that has most in common with the others.

    A cluster starts from the satellite that has least in common with those that are left, so that none is stranded. It
    grows by the one that has most in common with it: the sum, over the terminals, of their shares of the gain.
    """
    if not members:
        return ()
    totals = np.bincount(roles.terminal, roles.gain)
    entries = roles.gain / totals[roles.terminal], (roles.terminal, roles.satellite)
    shares = scipy.sparse.csr_array(entries, shape=(len(totals), max(members) + 1))
    in_common = (shares.T @ shares).toarray()
    np.fill_diagonal(in_common, 0)

    left = list(members)
    count = max(round(len(members) / size), 1)
    clusters: list[tuple[int, ...]] = []
    while left:
        wanted = -(-len(left) // max(count - len(clusters), 1))
        cluster = [left.pop(int(in_common[np.ix_(left, left)].sum(axis=1).argmin()))]
        while left and len(cluster) < wanted and (pull := in_common[np.ix_(cluster, left)].sum(axis=0)).any():
            cluster.append(left.pop(int(pull.argmax())))
        centre = cluster[int(in_common[np.ix_(cluster, cluster)].sum(axis=1).argmax())]
        clusters.append((*sorted(set(cluster) - {centre}), centre))
    return tuple(clusters)
