"""OpuS and the LACS program, written down plainly and solved by CVXPY."""

import warnings

import cvxpy
import numpy

warnings.filterwarnings("ignore", "Solution may be inaccurate")  # to 1e-11
EXACT = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def preferences(demand):
    tenants, files = range(len(demand.rates)), range(len(demand.sizes))
    return numpy.array([[demand.preference(i, j) for j in files] for i in tenants])


def fairest(wanted, weights, sizes, room, base=0, most=1, **options):
    """The greatest sum of weighted logarithms, and the hit ratios that give it."""
    cached = cvxpy.Variable(len(sizes))
    limits = [cached >= 0, cached <= most, sizes / sizes.mean() @ cached <= room / sizes.mean()]
    problem = cvxpy.Problem(cvxpy.Maximize(weights @ cvxpy.log(base + wanted @ cached)), limits)
    return problem.solve(**options), base + wanted @ cached.value


class Model:
    """Reserves first, then shares by water-filling."""

    def __init__(self, demand):
        self.demand, self.wanted = demand, preferences(demand)
        self.sizes, self.weights = numpy.array(demand.sizes, float), numpy.array(demand.weights)
        tenants = range(len(demand.rates))
        own = numpy.array([self.fill(i, demand.reserves.get(i, 0)) for i in tenants])
        self.reserved, self.own_hits = own.max(axis=0), (self.wanted * own).sum(axis=1)
        self.room = demand.size - self.reserved @ self.sizes
        self.appetites = ((self.wanted > 0) - own) @ self.sizes
        low, high = 0, demand.size / self.weights.min()
        for _ in range(100):
            self.shares = numpy.minimum(self.appetites, self.weights * (low + high) / 2)
            fits = self.shares.sum() + (own @ self.sizes).sum() <= demand.size
            low, high = ((low + high) / 2, high) if fits else (low, (low + high) / 2)
        private = [self.fill(i, own[i] @ self.sizes + self.shares[i]) for i in tenants]
        self.isolated = (self.wanted * private).sum(axis=1)

    def fill(self, tenant, room):
        cached = numpy.zeros(len(self.sizes))
        for j in self.demand.ranking(tenant):
            cached[j] = min(max(room / self.sizes[j], 0), 1)
            room -= self.sizes[j]
        return cached

    def taxed(self, group, room):
        """The effective hit ratios of a group that shares this much."""
        base = (self.wanted @ self.reserved - self.own_hits).clip(0)

        def solve(members):
            if not members:
                return 0, []
            arguments = self.wanted[members], self.weights[members], self.sizes, room
            return fairest(*arguments, base[members], 1 - self.reserved, **EXACT)

        best, _ = solve(group)
        without = numpy.array([solve([k for k in group if k != i])[0] for i in group])
        return self.own_hits[group] + numpy.exp((best - without) / self.weights[group])

    def opus(self, step_aside):
        """Each tenant's effective hit ratio, and the narrowest margin by which one failed."""
        effective, room, narrowest = self.isolated.copy(), self.room, 1
        group = [i for i, appetite in enumerate(self.appetites) if appetite > 0]
        while group:
            margins = self.taxed(group, room) - self.isolated[group]
            losers = [i for i, margin in zip(group, margins, strict=True) if margin < -1e-7]
            if not losers:
                effective[group] += margins
                break
            narrowest = min(narrowest, -margins[margins < -1e-7].max())
            group = [i for i in group if i not in losers] if step_aside else []
            room -= self.shares[losers].sum()
        return effective, narrowest

    def lacs(self):
        """The greatest hit ratio over all reads that leaves nobody below isolation."""
        rates = numpy.array([sum(rates.values()) for rates in self.demand.rates])
        cached = cvxpy.Variable(len(self.sizes))
        limits = [cached >= self.reserved, cached <= 1, self.sizes / self.demand.size @ cached <= 1]
        limits += [self.wanted @ cached >= self.isolated - 1e-9]
        hits = rates / rates.sum() @ self.wanted @ cached
        return cvxpy.Problem(cvxpy.Maximize(hits), limits).solve(solver="CLARABEL")
