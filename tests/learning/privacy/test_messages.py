import hashlib

import msgspec
import numpy as np
import pytest

from aircomp import InputError
from aircomp.learning import Aggregator, RoundPlan, Update, messages
from aircomp.learning.privacy.keys import RoundKeyPair
from tests.learning.privacy.rounds import edited, planned, trained
from tests.learning.support import extra

START, MODELS = trained(4)
# RFC 7748, section 6.1.
ALICE = bytes.fromhex("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a")
BOB = bytes.fromhex("5dab087e624a8a4b79e17f8b83800ee66f3bb1292618b6fd1c2f8b27ff88e0eb")
SHARED = bytes.fromhex("4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742")
OF_ORDER_8 = bytes.fromhex("e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800")


def numbers(levels):
    return levels.astype(np.int64)


def key_in(report):
    return msgspec.msgpack.decode(report)["private"]["public_key"]


def test_masks_are_made_as_documented():
    """Against PyCryptodome's HKDF and ChaCha20, and longer than one piece of the stream."""
    hkdf, chacha = extra("Crypto.Protocol.KDF").HKDF, extra("Crypto.Cipher.ChaCha20")
    alice, bob, count = RoundKeyPair(ALICE), RoundKeyPair(BOB), 2**17 + 5
    group, salt = [alice.public, bob.public], hashlib.sha256(b"scales").digest()
    context = b"aircomp pairwise mask 1" + b"".join(group)
    key = hkdf(SHARED, 32, salt, extra("Crypto.Hash.SHA256"), context=context)
    stream = np.frombuffer(chacha.new(key=key, nonce=bytes(12)).encrypt(bytes(8 * count)), "<u8")
    np.testing.assert_array_equal(alice.masks(group, b"scales", count), stream)
    np.testing.assert_array_equal(bob.masks(group, b"scales", count), -stream)


def test_masks_are_fresh_whatever_the_seeds_and_round_numbers(monkeypatch):
    drawn, masks = [], RoundKeyPair.masks
    monkeypatch.setattr(
        RoundKeyPair, "masks", lambda *given: drawn.append(masks(*given)) or drawn[-1].copy()
    )
    first, second = (Aggregator("ideal", seed=5, private=True) for _ in range(2))
    results = [link.aggregate(MODELS, start=START, round_id=7) for link in (first, first, second)]
    assert len(drawn) == 12
    assert len(np.unique(drawn)) == np.size(drawn)
    assert len({result.model["w"].tobytes() for result in results}) == 1


@pytest.mark.parametrize("bits", [3, 8, 16])
def test_every_bit_of_exact_words_and_checks_is_masked_too(bits):
    start, vectors = {"b": np.zeros(2), "n": np.int64(0)}, []
    for _ in range(40):
        (update, *_), plan = planned(start, [start] * 3, value_bits=bits)
        vectors.append(numbers(update.vector(plan.scales)))
    assert set(np.bitwise_or.reduce(vectors)) == {2**plan.value_bits - 1}
    assert set(np.bitwise_and.reduce(vectors)) == {0}


@pytest.mark.parametrize("rotate", [False, True])
def test_reports_differ_only_in_their_keys_and_rough_magnitudes(rotate):
    start = {"w": np.full(3072, -9.0), "b": np.zeros(31), "n": np.int64(0), "on": np.zeros(2, bool)}

    def report(block, size, small):
        change = np.zeros(3072)
        change[1024 * block :][:1024] = size
        model = {"w": start["w"] + change, "b": np.full(31, small), "n": np.int64(small)}
        model["on"] = np.array([small > 0, False])
        raw = Update(model, start=start, private=True, rotate=rotate).report
        return raw.replace(key_in(raw), b"")

    assert report(0, 0.51, 0.0) == report(2, -0.7, 1000.0) == report(1, 0.6, -3.0)
    assert report(0, 0.51, 0.0) != report(0, 0.72, 0.0)


def test_an_update_is_sent_in_one_group_only():
    updates, plan = planned(START, MODELS)
    first = updates[0].vector(plan.scales)
    np.testing.assert_array_equal(first, updates[0].vector(plan.scales))
    smaller = RoundPlan({d: updates[d].report for d in range(3)}, START, private=True)
    with pytest.raises(InputError, match="device 0 has masked this update for another plan"):
        updates[0].vector(smaller.scales)


@pytest.mark.parametrize("feedback", [{}, {"rotate": True, "residual": {}}])
def test_nor_does_a_new_update_with_the_same_values_get_out(feedback, caplog):
    sent, rotate = set(), bool(feedback)

    def offer(model, **changes):
        update = Update(model, start=START, private=True, sent=sent, **feedback | changes)
        others, _ = planned(START, MODELS[1:], rotate=rotate)
        reports = dict(enumerate(each.report for each in (update, *others)))
        return update, RoundPlan(reports, START, private=True, rotate=rotate)

    (first, plan), (early, other_plan) = offer(MODELS[0]), offer(MODELS[0])
    first.vector(plan.scales)
    with pytest.raises(InputError, match="in one group only"):
        early.vector(other_plan.scales)
    assert offer(MODELS[0], residual=first.residual or None)[1].devices == (1, 2, 3)
    assert "has sent the same update" in caplog.text
    assert offer(MODELS[1])[1].devices == (0, 1, 2, 3)


BAD_KEYS = {
    "short": lambda other: other[:31],
    "long": lambda other: other + b"\0",
    "zero": lambda _: bytes(32),
    "of order 8": lambda _: OF_ORDER_8,
    "another's": lambda other: other,
    "another's, spelt differently": lambda other: other[:31] + bytes([other[31] | 0x80]),
}


@pytest.mark.parametrize("kind", BAD_KEYS)
def test_both_sides_refuse_a_bad_key(kind):
    updates, plan = planned(START, MODELS)
    good, bad = key_in(updates[2].report), BAD_KEYS[kind](key_in(updates[1].report))
    reports = {device: update.report for device, update in enumerate(updates)}
    reports[2] = edited(reports[2], lambda report: report["private"].update(public_key=bad))
    with pytest.raises(InputError, match=r"device 2 (has no usable|have the same) public key"):
        RoundPlan(reports, START, private=True)

    def swap(scales):
        scales["masking"]["groups"] = [
            [bad if k == good else k for k in scales["masking"]["groups"][0]]
        ]

    for update in updates[:2]:
        with pytest.raises(InputError, match=r"public key|2 times"):
            update.vector(edited(plan.scales, swap))


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ([[1, 2, 3]], "0 times"),
        ([[0, 1, 2], [0, 1, 3]], "2 times"),
        ([[0], [1, 2, 3]], "group of 1, and its min_group is 3"),
        ([[0, 1], [2, 3]], "group of 2"),
        ([[0, 1, 1]], "same public key"),
        ([[0] + [1] * 32], "damaged"),
    ],
)
def test_a_device_refuses_a_group_that_would_not_hide_it(groups, words):
    updates, plan = planned(START, MODELS)
    keys = [[key_in(updates[device].report) for device in group] for group in groups]
    with pytest.raises(InputError, match=words):
        updates[0].vector(edited(plan.scales, lambda scales: scales["masking"].update(groups=keys)))
    updates[0].vector(plan.scales)  # a refusal does not use the update up


def test_private_and_plain_peers_refuse_each_other():
    (private, *_), private_plan = planned(START, MODELS)
    plain = Update(MODELS[0], start=START)
    with pytest.raises(InputError, match="has private=True, but the server has False"):
        private.vector(RoundPlan({0: plain.report}, START).scales)
    with pytest.raises(InputError, match="has private=False, but the server has True"):
        plain.vector(private_plan.scales)
    for update, is_private in ((plain, True), (private, False)):
        with pytest.raises(InputError, match=f"device 0 reported with private={not is_private}"):
            RoundPlan({0: update.report}, START, private=is_private)


def test_a_release_without_masks_can_read_neither_message(monkeypatch):
    (update, *_), plan = planned(START, MODELS)
    monkeypatch.setattr(messages, "FORMAT_VERSION", 2)
    for raw, kind in ((update.report, messages.Report), (plan.scales, messages.Scales)):
        with pytest.raises(InputError, match="format version 3"):
            messages.decode(raw, kind, "it")


@pytest.mark.parametrize(
    "change",
    [
        lambda report: report["private"].update(min_group=1),
        lambda report: report.update(spare={"b": None}),
        lambda report: report.update(spare={"w": "b"}),
        lambda report: report["tensors"]["w"].__setitem__(4, b""),
        lambda report: report["tensors"]["n"].__setitem__(2, bytes(8)),
    ],
)
def test_a_damaged_private_report_is_refused(change):
    report = Update(MODELS[0], start=START, private=True).report
    with pytest.raises(InputError, match="damaged"):
        RoundPlan({0: edited(report, change)}, START, private=True)


@pytest.mark.parametrize("exact", [["b"], ["b", "n", "w"], ["b", "n", "other"]])
def test_so_are_scales_for_other_tensors(exact):
    (update, *_), plan = planned(START, MODELS)
    with pytest.raises(InputError, match="for another model"):
        update.vector(edited(plan.scales, lambda scales: scales["masking"].update(exact=exact)))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Update(START, private="no"), "private must be True or False"),
        (lambda: Update(START, sent=set()), "sent has no effect"),
        (lambda: Update(START, private=True, sent=[]), r"set\(\)"),
        (lambda: Update(START, private=True, min_group=1), "min_group"),
        (lambda: RoundPlan({}, START, group_size=4), "group_size has no effect"),
        (lambda: RoundPlan({}, START, private=True, group_size=33), "group_size"),
    ],
)
def test_bad_arguments_are_named(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr("aircomp.support.extras.find_spec", lambda _: None)
    with pytest.raises(InputError, match=r'pip install "\.\[private\]"'):
        Aggregator("ideal", private=True)
