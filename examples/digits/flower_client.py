"""An ordinary ClientApp, but for its mod."""

import task
from flwr.app import Array, ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

from aircomp.learning.flower import radio_mod

app = ClientApp(mods=[radio_mod])  # a simulated link needs no mod


@app.train()
def train(message: Message, context: Context) -> Message:
    node = context.node_config
    pixels, labels = task.training_share(int(node["partition-id"]), int(node["num-partitions"]))
    model = {name: array.numpy() for name, array in message.content["arrays"].items()}
    trained = task.train(model, pixels, labels)
    arrays = ArrayRecord({name: Array(array) for name, array in trained.items()})
    metrics = MetricRecord({"num-examples": len(labels)})
    return Message(RecordDict({"arrays": arrays, "metrics": metrics}), reply_to=message)
