"""Starting models that hold infinities or placeholders, and tensors that nobody changes."""

import copy

import msgspec
import numpy as np
import pytest

from aircomp import InputError
from aircomp.learning import Aggregator, RoundPlan, Update
from tests.learning.support import extra, triggered_aggregate

CODINGS = [{}, {"value_bits": 2, "rotate": True, "error_feedback": True}]
CONSTANTS = {
    "mask": np.triu(np.full((4, 4), -np.inf, np.float32), 1),
    "lowest": np.array([np.finfo(np.float32).min, 0], np.float32),
    "unset": np.array([np.nan, np.inf, -0.0], np.float16),
    "precise": np.array([1e300, 1 / 3, 1e-300]),
    "hash": np.array([2**64 - 1], np.uint64),
    "flags": np.array([True, False]),
    "empty": np.zeros((0, 3), np.float32),
}


@pytest.mark.parametrize("coding", CODINGS)
def test_an_unchanged_tensor_comes_back_bit_for_bit(coding):
    aggregator, model = Aggregator("trace", sum_ber=0.01, **coding), CONSTANTS | {"w": np.zeros(9)}
    for _ in range(2):
        trained = [model | {"w": model["w"] + np.arange(9) * n} for n in (1, 2, 3)]
        model = aggregator.aggregate(trained, [1, 2, 4], start=model).model
    assert model["w"].any()
    for name, constant in CONSTANTS.items():
        assert (model[name].dtype, model[name].tobytes()) == (constant.dtype, constant.tobytes())


def test_without_a_start_only_infinities_that_all_share_are_constants():
    mask = {"mask": CONSTANTS["mask"]}
    np.testing.assert_array_equal(
        Aggregator("ideal").aggregate([mask, mask]).model["mask"], mask["mask"]
    )
    for models in ([mask], [mask, {"mask": -mask["mask"]}], [{"w": [np.nan]}] * 2):
        with pytest.raises(InputError, match="have it in the starting model too"):
            Aggregator("ideal").aggregate(models)


def test_an_infinity_goes_once_every_device_with_samples_has_replaced_it():
    inf = np.inf
    start = {"w": np.array([inf, -inf, inf, -inf, 1])}
    models = [{"w": np.array(w)} for w in ([2, 4, inf, 0, 2], [4, -inf, inf, 0, 3])]
    result = Aggregator("ideal").aggregate([*models, start], [1, 1, 0], start=start)
    np.testing.assert_allclose(result.model["w"], [3, -inf, inf, 0, 2.5], 1e-6)

    drowned = Aggregator(snr_db=-30, retransmissions=0).aggregate(models, start=start)
    np.testing.assert_array_equal(drowned.model["w"], start["w"])


@pytest.mark.parametrize("diverged", [[np.inf, 1], [np.nan, 1], [-np.inf, -np.inf]])
def test_a_mask_does_not_hide_divergence(diverged):
    with pytest.raises(InputError, match=r"device 0, tensor 'w' holds .*learning rate"):
        Aggregator("ideal").aggregate([{"w": diverged}], start={"w": [-np.inf, 0]})


def test_devices_must_grow_a_placeholder_alike():
    with pytest.raises(InputError, match=r"device 1, tensor 'w' has shape \(3,\), but device 0"):
        Aggregator("ideal").aggregate([{"w": np.ones(n)} for n in (2, 3)], start={"w": np.ones(1)})
    with pytest.raises(InputError, match=r"but the starting model has \(2,\)"):
        Aggregator("ideal").aggregate([{"w": np.ones(3)}] * 2, start={"w": np.ones(2)})


def test_a_report_on_another_starts_infinities_is_refused():
    start = {"w": np.full(20, np.inf)}
    update = Update({"w": np.ones(20)}, start=start)
    report = msgspec.msgpack.decode(update.report) | {"filled": {"w": b"\xff"}}
    plan = RoundPlan({0: msgspec.msgpack.encode(report)}, start)
    with pytest.raises(InputError, match="is damaged"):
        plan.apply(triggered_aggregate({0: update.vector(plan.scales)}, [0], [[1]], 20))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning")
def test_a_fresh_quantization_aware_model_is_averaged():
    torch, quantization = extra("torch"), extra("torch.ao.quantization")
    torch.manual_seed(0)
    net = torch.nn.Sequential(quantization.QuantStub(), torch.nn.Linear(4, 3))
    net.qconfig = quantization.get_default_qat_qconfig("x86")
    quantization.prepare_qat(net, inplace=True)
    devices = [copy.deepcopy(net) for _ in range(3)]
    for device in devices[1:]:
        device(torch.randn(8, 4))
    idle, *trained = (device.state_dict() for device in devices)
    model = Aggregator("ideal").aggregate([idle, *trained], [0, 1, 1], start=net.state_dict()).model
    for name, tensor in model.items():
        mean = (trained[0][name] + trained[1][name]) / 2
        assert tensor.dtype == trained[0][name].dtype
        atol = 1e-6 if tensor.is_floating_point() else 0.5
        torch.testing.assert_close(tensor.float(), mean, atol=atol, rtol=0)
    net.load_state_dict(model)
    assert net(torch.randn(8, 4)).isfinite().all()
