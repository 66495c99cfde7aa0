"""The HTTP API and the client, against a daemon on simulated air."""

import json
import socket

import numpy as np
import openapi_spec_validator
import pytest
from openapi_schema_validator import OAS31Validator

from aircomp import Client, DaemonError, InputError
from aircomp.daemon.openapi import ROUTES
from tests.cli.running import run
from tests.daemon.support import Daemon, flags, known_mean, until
from tests.mac.support import BRISK

TOKEN = "correct-horse-battery-staple"
JSON = {"Content_Type": "application/json"}
BODY = '{"devices": [0], "length": 5}'


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    settings = flags(BRISK | {"daemon.max_pending": 2})
    daemon = Daemon(tmp_path_factory.mktemp("api"), "--profile=4user", *settings).ready()
    yield daemon
    assert daemon.stop() == 0


def test_a_full_round(daemon):
    client = daemon.client
    events = client.events()
    assert next(events)[1]["healthy"]
    done = daemon.run_round(np.arange(6), np.int64(300), np.float32(1))
    assert (done["state"], done["complete_devices"]) == ("done", [0, 1, 2, 3, 4, 5])
    mean = client.aggregate(done["id"]).mean
    np.testing.assert_array_equal(mean, known_mean(range(6), done["round_id"], 300))
    with np.load(daemon.out / done["file"]) as stored:
        np.testing.assert_array_equal(stored["mean"], mean)
        assert (stored["count"] == 6).all()
    assert [next(events)[1]["state"] for _ in range(4)] == ["queued", "running", "storing", "done"]
    assert client.rounds(1) == [done]
    assert daemon.run_round(scale=None)["scale"] == done["next_scale"]

    metrics = daemon.metrics()
    frames = metrics["aircomp_frames_total", "verified"]
    assert frames == metrics["aircomp_stage_seconds_count", "decode"] >= 9
    assert metrics["aircomp_device_snr_db", "5", "1"] == pytest.approx(15, abs=3)
    assert abs(metrics["aircomp_device_cfo_hz", "5", "1"]) < 2000
    assert metrics["aircomp_radio_overflows_total"] == metrics["aircomp_frames_dropped_total"] == 0
    shown = run(f"status --url 127.0.0.1:{daemon.port}").stdout
    assert shown.startswith("Healthy: rounds mode on simulated")
    assert "Device 5: SNR" in shown


def test_a_round_may_have_its_own_bits_a_value(daemon, monkeypatch):
    client = daemon.client
    done = client.wait(client.start_round([0, 1], 1000, 1.0, value_bits=1)["id"])
    aggregate = client.aggregate(done["id"])
    assert (aggregate.value_bits, done["statistics"]["frames_verified"]) == (1, 1)
    assert set(aggregate.mean) == {-1, 0, 1}

    def older_daemon(*_):
        raise DaemonError("Object contains unknown field `value_bits`; send a body such as", 400)

    monkeypatch.setattr(Client, "_request", older_daemon)
    with pytest.raises(DaemonError, match="cannot set value_bits for a round; upgrade"):
        client.start_round([0], 5, value_bits=4)


def test_cancelling_and_the_limit_on_pending_rounds(daemon):
    client = daemon.client
    running, queued = (client.start_round([0], 3_000_000)["id"] for _ in range(2))
    with pytest.raises(DaemonError, match="max_pending") as refusal:
        client.start_round([0], 5)
    assert refusal.value.status == 429
    with pytest.raises(TimeoutError, match="queued"):
        client.wait(queued, timeout=0.01)
    with pytest.raises(DaemonError, match="has no aggregate"):
        client.aggregate(queued)
    assert client.cancel(queued)["state"] == "cancelled"
    client.cancel(running)
    assert client.wait(running)["state"] == "cancelled"
    assert daemon.run_round()["state"] == "done"


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        ("", 400, "such as"),
        ("[" * 60_000, 400, "such as"),
        ('{"devices": [0], "lenght": 5}', 400, "lenght"),
        ('{"devices": [0, 0], "length": 5}', 400, "named 2 times"),
        ('{"devices": [0], "length": 1e30}', 400, "length"),
        ('{"devices": [0], "length": 30000000}', 400, "rounds.max_values"),
        ('{"devices": [0], "length": 5, "scale": -1}', 400, "scale"),
        ('{"devices": [0], "length": 5, "scale": "nan"}', 400, "scale"),
        (json.dumps({"devices": list(range(99)), "length": 5}), 400, "simulated air holds"),
        (" " * 70_000, 413, "65536"),
    ],
    ids=range(10),
)
def test_bad_rounds_are_refused(daemon, body, status, message):
    answer = daemon.request("POST", "/v1/rounds", body, **JSON)
    assert (answer[0], message in json.loads(answer[1])["error"]) == (status, True), answer


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/v1/rounds/99999", 404),
        ("/v1/rounds/..%2F..%2Fetc/aggregate", 404),
        ("/v1/rounds/0?wait=nan", 400),
        ("/v1/rounds?limit=-1", 400),
        ("/v2/status", 404),
    ],
)
def test_bad_paths_are_refused(daemon, path, status):
    answer = daemon.request("GET", path)
    assert (answer[0], "error" in json.loads(answer[1])) == (status, True)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Content_Type": "text/plain"}, 415),
        ({"Content_Type": "application/x-www-form-urlencoded"}, 415),
        ({**JSON, "Origin": "https://example.org"}, 403),
        ({**JSON, "Origin": "null"}, 403),
        ({**JSON, "Sec_Fetch_Site": "same-site"}, 403),
        ({**JSON, "Host": "rebound.example.org"}, 403),
        ({**JSON, "Host": "127.0.0.1.example.org"}, 403),
    ],
)
def test_a_web_page_cannot_start_a_transmission(daemon, headers, status):
    before = daemon.client.rounds()
    assert daemon.request("POST", "/v1/rounds", BODY, **headers)[0] == status
    assert daemon.client.rounds() == before


def test_the_description_is_valid_and_true(daemon):
    description = json.loads(daemon.request("GET", "/v1/openapi.json")[1])
    openapi_spec_validator.validate(description)
    id = daemon.run_round()["id"]
    for route in (r for r in ROUTES if isinstance(r.gives, type) and not r.takes):
        status, text = daemon.request(route.method, route.path.format(id=id))
        answers = description["paths"][route.path][route.method.lower()]["responses"]
        schema = answers[str(status)]["content"]["application/json"]["schema"]
        OAS31Validator(schema | {"components": description["components"]}).validate(
            json.loads(text)
        )


def test_idle_connections_do_not_lock_others_out(daemon):
    idle = [socket.create_connection(("127.0.0.1", daemon.port)) for _ in range(300)]
    until(lambda: daemon.metrics()["aircomp_slow_clients_total"] >= 300 - 256)
    assert daemon.run_round()["state"] == "done"
    for connection in idle:
        connection.close()


def test_a_token_guards_everything_and_no_secret_leaks(start, tmp_path):
    (tmp_path / "key").write_text("the-key-that-signs-triggers")
    settings = {"mac.key_file": tmp_path / "key", "mac.trigger_max_age": "off"}
    daemon = start("--log-format=json", settings=settings, token=TOKEN)
    for route in ROUTES:
        for headers in ({}, {"Authorization": f"Bearer {TOKEN}x"}):
            status, _ = daemon.request(route.method, route.path.format(id=0), **headers)
            assert status == (200 if route.path == "/healthz" else 401)
    assert "--token-file" in run(f"status --url 127.0.0.1:{daemon.port}", status=1).stderr
    with socket.create_connection(("127.0.0.1", daemon.port)) as malformed:
        malformed.sendall(f"GET / HTTP/1.1\r\nAuthorization : Bearer {TOKEN}\r\n\r\n".encode())
        assert b"400" in malformed.recv(100)
    done = daemon.run_round()
    assert done["state"] == "done"
    with np.load(daemon.out / done["file"]) as stored:
        seen = f"{daemon.client.status()} {daemon.metrics()} {stored['record']}"
    assert daemon.stop() == 0
    assert TOKEN not in seen + daemon.log
    assert "signs-triggers" not in seen + daemon.log
    assert [json.loads(line)["level"] for line in daemon.log.splitlines()] == ["info"] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--listen=0.0.0.0:0"], "needs a token"),
        (["--listen=[::]:0"], "needs a token"),
        (["--listen=8750"], "HOST:PORT"),
        (["--token-file=/dev/null"], "16 to 1024"),
        (["--replay=nothing.cf32"], "nothing.cf32"),
        (["--mode=rounds", "--set=radio.device=driver=medium"], "may not transmit"),
    ],
)
def test_refusals_at_start(start, options, message):
    refused = start(*options, ready=False)
    assert (refused.stop(None), message in refused.log) == (2, True)


def test_a_port_or_folder_in_use_is_refused(daemon, start):
    for option, message in (
        (f"--listen=127.0.0.1:{daemon.port}", "in use"),
        (f"--out={daemon.out}", "another daemon"),
    ):
        refused = start(option, ready=False)
        assert (refused.stop(None), message in refused.log) == (2, True)


def test_the_client_explains_itself():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        client = Client(f"http://127.0.0.1:{unused.getsockname()[1]}/")
        with pytest.raises(DaemonError, match="check that `aircomp daemon` runs"):
            client.status()
    with pytest.raises(InputError, match="whole device numbers"):
        client.start_round([0.5], 5)
    with pytest.raises(InputError, match="address"):
        Client("ftp://localhost")
