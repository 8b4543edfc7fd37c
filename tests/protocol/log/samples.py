from covey.protocol.log.records import TickRecord


def tick(number):
    return TickRecord(
        time=number * 0.033,
        tick=number,
        mode="driving",
        state=[0.1 * number, 0.2, 0.0, 1.0],
        measured=[0.1, 0.2, 0.0, 1.0],
        pose_age=None if number % 2 else 0.01,
        position=[0.1 * number, 0.2],
        heading=None,
        reference=[0.1, 0.2],
        command=[0.0, 0.0],
        obeyed=["0:ab"],
        missed=0,
    )
