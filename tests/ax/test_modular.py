import pytest
from ax.adapter.registry import Generators
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.exceptions.core import UnsupportedError
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generators.torch.botorch_modular.surrogate import SurrogateSpec
from ax.generators.torch.botorch_modular.utils import ModelConfig

from botorch_sparsekg import (
    LogSparseKnowledgeGradient,
    SparseAdditiveModel,
    SparseKnowledgeGradient,
)

QUICK = {"num_restarts": 2, "raw_samples": 32, "options": {"maxiter": 15}}


def modular(client, ours=False, **arguments):
    if ours:
        config = ModelConfig(SparseAdditiveModel, model_options={"knots": 2, "num_patterns": 4})
        arguments["surrogate_spec"] = SurrogateSpec(model_configs=[config])
    spec = GeneratorSpec(
        Generators.BOTORCH_MODULAR,
        generator_kwargs=arguments,
        generator_gen_kwargs={"model_gen_options": {"optimizer_kwargs": QUICK}},
    )
    client.set_generation_strategy(GenerationStrategy(nodes=[GenerationNode("modular", [spec])]))
    return client


@pytest.mark.parametrize(
    ("ours", "acquisition"),
    [(True, None), (False, SparseKnowledgeGradient), (True, LogSparseKnowledgeGradient)],
)
def test_each_part_works_in_the_modular_generator_and_is_stored(lab, tmp_path, ours, acquisition):
    def loss(p):
        return ((p["x"] - 130) ** 2, 20.0)

    client = Client(random_seed=0)
    client.configure_experiment([RangeParameterConfig("x", (100.0, 200.0), "float")])
    client.configure_optimization("-y")
    lab.attach(client, loss, [{"x": float(x)} for x in (100, 112, 145, 160, 175, 190, 200)])
    modular(client, ours, botorch_acqf_class=acquisition)
    assert all(110 < p["x"] < 150 for p in lab.run(client, loss, 2))
    assert (
        isinstance(client._generation_strategy.adapter.botorch_model, SparseAdditiveModel) == ours
    )
    assert 110 < client.get_best_parameterization()[0]["x"] < 150
    client.save_to_json_file(path := str(tmp_path / "client.json"))
    assert 100 <= lab.next(Client.load_from_json_file(path))["x"] < 160


def test_the_model_takes_categories_and_constraints_in_the_modular_generator(lab):
    metal = ChoiceParameterConfig("metal", ["Pd", "Ni", "Cu"], "str", is_ordered=False)
    client = lab.space([*lab.ranges(1), metal], constraints=["c <= 0.5"], initial_trials=12)

    def outcomes(p):
        return {"y": (p["x0"] + 2 * (p["metal"] == "Ni"), 0.02), "c": (p["x0"], 0.02)}

    lab.run(client, outcomes, 12, batch=12)
    assert lab.next(modular(client, ours=True))["x0"] < 0.6
    # Ax rounds relaxed one-hot columns from unseeded starts, so its choice of metal can vary.
    predictions = client.predict([{"x0": 0.5, "metal": name} for name in metal.values])
    assert [p["y"][0] for p in predictions] == pytest.approx([0.5, 2.5, 0.5], abs=0.3)


@pytest.mark.parametrize(("objective", "constraints"), [("y", ["c <= 0.5"]), ("y, c", None)])
def test_the_acquisition_refuses_what_it_would_ignore_or_sum(lab, objective, constraints):
    client = lab.space(1, objective, constraints)
    lab.attach(client, lambda p: {"y": p["x0"], "c": p["x0"] ** 2}, lab.points(4, 1))
    with pytest.raises(UnsupportedError, match="one metric without outcome constraints"):
        modular(client, True, botorch_acqf_class=SparseKnowledgeGradient).get_next_trials(1)
