"""A decoder of your own: decode the strongest device, subtract it, and go on to the next."""

import numpy as np

import aircomp


def cancel_in_turn(
    code: aircomp.LdpcCode, symbols: np.ndarray, gains: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    alone = aircomp.make_decoder(code, users=1, backend="native")
    soft = np.zeros((len(gains), *gains.shape[2:]))  # (codeword, user, bit)
    powers = np.mean(np.abs(gains) ** 2, axis=-1)  # (codeword, look, user)
    for user in np.argsort(-powers.sum(axis=(0, 1))):
        powers[..., user] = 0
        noise_and_others = noise[:, None] + powers.sum(axis=-1)
        found = alone.decode(symbols, gains[:, :, [user]], noise_and_others, soft=True, looks=True)
        soft[:, [user]] = found.soft_symbols
        symbols = symbols - gains[:, :, user] * found.soft_symbols
    return soft


if __name__ == "__main__":
    aircomp.register("decoder", "cancelling", cancel_in_turn)
    vectors = np.random.default_rng(0).normal(size=(3, 10_000))
    channel = aircomp.make_channel("indoor", snr_db=10, power_imbalance_db=4)
    for name in ("cancelling", "ldpc-jd"):
        profile = aircomp.load_profile("3user", {"receiver.decoder": name})
        air = aircomp.Simulation(vectors, profile, channel)
        results = list(aircomp.Receiver(profile).receive(air))
        whole = sum(int(np.sum(result.count == 3)) for result in results)
        print(f"{name}: {whole} of 10000 values have all three devices in their mean")
