"""Runs put straight into the database."""

from autotuner.control.model import ProcessModel
from autotuner.storage import runs, schema

MODEL = ProcessModel((1.5,), (2.0, 1.0), 0.4)


def overwrite(connection, run_id, **values):
    connection.execute(schema.runs.update().where(schema.runs.c.id == run_id).values(**values))


def store_run(connection, loop, state, time, **values):
    run = runs.create(
        connection,
        loop=loop,
        experiment="relay",
        started_by="test",
        started_at=time,
        old_settings={"p": 0.2, "i": 3, "d": 0},
        context={"watch": {"until": 0}},
    )
    overwrite(connection, run.id, state=state, report={"model": MODEL.to_json()}, **values)
    return run.id
