"""Tables that can be pasted into the docs, printed a row at a time."""


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    print("|" + "---|" * len(names))


def percent(error: float) -> str:
    return f"{100 * error:.2f}" if error >= 1e-4 else f"{100 * error:.0e}"
