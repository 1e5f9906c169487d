"""What each junction asks for in a scenario: the model's demand, measured flows, and balances.

In a balanced district, the metered flow less the measured ones and the leakage is shared among
the junctions in proportion to what the model has them draw at that instant. A junction at which
the model puts water in keeps its value. In a district that supplies more than it draws, such as a
well behind its meter, it is the other way round.
"""

from typing import NamedTuple

import numpy as np

from calibra.arrays import Bools, Floats, When, marked, sums_by
from calibra.hydraulics.scenario import Scenario, Timetable
from calibra.network.model import Network, Properties


class Sharing(NamedTuple):
    """How the balanced districts' demands are shared at one instant, or at each of many."""

    fixed: Floats  # each node's demand in the model, where no balance takes its place
    share: Floats  # each node's share of its district's shared flow
    modelled: Floats  # each district's demand in the model


class Demands:
    def __init__(self, network: Network, scenario: Scenario, properties: Properties) -> None:
        self._network, self._scenario, self._properties = network, scenario, properties
        self.is_metered = marked(network.node_count, scenario.series["demand"].elements)
        self.district = np.full(network.node_count, -1)  # into the scenario's balances
        for number, balance in enumerate(scenario.balances):
            self.district[balance.nodes] = number
        self.count = len(scenario.balances)
        self._place = self.district % (self.count + 1)  # the nodes outside them come last
        self._metered_totals = Timetable(scenario.balances)
        self._inflow = properties.get("inflow", 0.0)
        # The sign is -1 for a district that is a net supplier, and else 1.
        self.signs = np.where(self.total(network.mean_demands * ~self.is_metered) < 0, -1.0, 1.0)
        self._node_signs = self.at_nodes(self.signs)
        self.usual_shares = self._usual_shares() if self.count else np.zeros(0)
        self._hydrants = np.zeros(network.node_count)
        self._hydrants[list(scenario.extra_demand)] = list(scenario.extra_demand.values())
        self._unmetered = self.total(self._hydrants) * [one.is_lent for one in scenario.balances]

    def total(self, of_nodes: Floats) -> Floats:
        """Return the sum of the nodes' values in each balanced DMA."""
        return sums_by(self._place, of_nodes, self.count + 1)[..., :-1]

    def at_nodes(self, of_districts: Floats) -> Floats:
        """Return the value of each node's DMA, or 0 for a node outside them."""
        padded = np.zeros((*of_districts.shape[:-1], self.count + 1))
        padded[..., :-1] = of_districts
        return padded.take(self._place, axis=-1)

    def _usual_shares(self) -> Floats:
        """Return the shares for when the model draws nothing: by mean demand, or by main length."""
        network, shares = self._network, np.zeros(len(self.district))
        ends = np.append(network.start, network.end)
        mains = np.bincount(ends, np.tile(network.length, 2), network.node_count).astype(float)
        drawn = network.mean_demands * self._node_signs
        is_free = ~self.is_metered & (drawn >= 0)
        for weight in (drawn * is_free, mains * is_free, np.ones(len(shares))):
            total = self.at_nodes(self.total(weight))
            is_unshared = self.at_nodes(self.total(shares)) == 0
            np.divide(weight, total, out=shares, where=is_unshared & (total > 0))
        return shares

    def measured(self, time: When) -> Floats:
        """Return each node's hydrant flow and metered demand, less any fitted inflow."""
        flows = self._hydrants * self.has_begun(time) - self._inflow
        if len(customers := self._scenario.series["demand"]):
            flows[..., customers.elements] += customers.at(time)
        return np.asarray(flows)

    def has_begun(self, time: When) -> Bools:
        """Return whether hydrants and balances act at `time`, in an axis of length 1."""
        return np.asarray(time)[..., None] >= self._scenario.begin

    def metered_totals(self, time: When) -> Floats:
        """Return each balanced DMA's whole demand at `time`, in the model's unit of flow."""
        return np.asarray(self._metered_totals.at(time) + self._unmetered)

    def sharing(self, time: When) -> Sharing:
        """Return the demands that are fixed at `time`, and each node's share of the rest."""
        clock = self._scenario.on_the_clock(np.asarray(time, dtype=int))
        model = self._network.demands(self._properties, clock) * ~self.is_metered
        if not self.count:
            return Sharing(model, np.zeros(model.shape), model[..., :0])
        is_balanced = self.has_begun(time)
        drawn = model * ((model * self._node_signs > 0) & is_balanced)
        modelled = self.total(drawn)
        total = self.at_nodes(modelled)
        share = np.divide(drawn, total, out=self.usual_shares * is_balanced, where=total != 0)
        return Sharing(model - drawn, share, modelled)

    def unmeasured(self, sharing: Sharing, shared: Floats) -> Floats:
        """Return each node's demand apart from measured flows, given each DMA's shared flow."""
        return np.asarray(sharing.fixed + sharing.share * self.at_nodes(shared))

    def per_modelled(self, sharing: Sharing, shared: Floats) -> Floats:
        """Return each node's demand for a unit of the model's own demand there."""
        ratio = np.divide(
            shared, sharing.modelled, out=np.zeros(shared.shape), where=sharing.modelled != 0
        )
        return np.where(sharing.share > 0, self.at_nodes(ratio), ~self.is_metered)
