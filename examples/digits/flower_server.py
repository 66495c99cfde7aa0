"""An ordinary ServerApp, but for its strategy."""

import os

import task
from flwr.app import Array, ArrayRecord, Context, MetricRecord
from flwr.serverapp import Grid, ServerApp

from aircomp import Client
from aircomp.learning import Aggregator
from aircomp.learning.flower import AirFedAvg, RadioFedAvg

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    config = context.run_config
    if config["link"] == "radio":
        daemon = Client(config["daemon"], token=os.environ.get("AIRCOMP_TOKEN"))
        wake_seconds = config["wake-seconds"]
        strategy = RadioFedAvg(fraction_evaluate=0.0, daemon=daemon, wake_seconds=wake_seconds)
    else:
        aggregator = Aggregator(config["link"], snr_db=config["snr-db"])
        strategy = AirFedAvg(fraction_evaluate=0.0, aggregator=aggregator)
    model = ArrayRecord({name: Array(array) for name, array in task.initial_model().items()})
    strategy.start(grid, model, num_rounds=config["rounds"], evaluate_fn=evaluate)


def evaluate(server_round: int, arrays: ArrayRecord) -> MetricRecord:
    model = {name: array.numpy() for name, array in arrays.items()}
    return MetricRecord({"accuracy": task.accuracy(model)})
