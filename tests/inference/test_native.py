import numpy as np
import pymc as pm
import pytest

import wearout as wo
from wearout.inference.compiling import PLAIN, compile_graph


@pytest.mark.parametrize(("group", "rows"), [(None, 181), ("Corrosion Circuit", 80)])
def test_the_compiled_density_and_gradient_are_pymcs(offshore, group, rows):
    compile_graph(offshore(group=group).build())  # the program comes from other data and groups
    graph = offshore(wo.offshore_readings().head(rows), group=group).build()
    compiled = compile_graph(graph)
    bound = compiled.for_nutpie({})
    position, gradient, value = bound.initial_point_func(1), np.zeros(bound.n_dim), np.zeros(1)
    pointers = (array.ctypes.data for array in (position, gradient, value, bound.user_data))
    assert bound.compiled_logp_func.ctypes(bound.n_dim, *pointers) == 0

    starts = list(compiled.start.values())
    parts = np.split(position, np.cumsum([start.size for start in starts])[:-1])
    point = {
        variable.name: part.reshape(start.shape)
        for variable, part, start in zip(graph.value_vars, parts, starts, strict=True)
    }
    assert value[0] == pytest.approx(graph.compile_logp(mode=PLAIN)(point))
    np.testing.assert_allclose(gradient, graph.compile_dlogp(mode=PLAIN)(point))


class Impossible(wo.Model):
    def build(self):
        with pm.Model() as graph:
            pm.Potential("never", -np.inf * pm.Flat("x") ** 2)
        return graph


def test_impossible_records_give_a_clear_error():
    with pytest.raises(wo.InputError, match="impossible"):
        wo.fit(Impossible(), seed=1)
