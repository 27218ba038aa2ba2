"""Generated benchmarks, and documents that hold their items more or less."""

import json
import random
from pathlib import Path


def write_lines(path, rows):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    return path


def write_items(path, items):
    return write_lines(path, ({"question": one, "answer": other} for one, other in items))


def sentence(label, size=12):
    """Words that no sentence with another label has."""
    return " ".join(f"{label}w{at}" for at in range(size))


def generated(seed, letters=None, count=60):
    """Items and documents from few words, so that templates, repeats and near misses abound."""
    rng = random.Random(seed)
    words = letters or [f"w{n}" for n in range(rng.choice([3, 6, 40]))] + ["Élan", "it’s"]
    gaps = ["", "", "，", "\n\n"] if letters else [" ", " ", " ", ", ", "\n\n", " — "]

    def some(most):
        return rng.choices(words, k=rng.randrange(most))

    def written(each):
        return "".join(word + rng.choice(gaps) for word in each)

    def changed(each):
        rate = rng.choice([0, 0, 0.03, 0.1])
        return [new for word in each for new in (some(12) if rng.random() < rate else [word])]

    opening = rng.choices(words, k=7)
    items = [
        ((opening if rng.random() < 0.4 else []) + some(rng.choice([9, 30])), some(14))
        for _ in range(count)
    ]
    items += [(question, some(14)) for question, _ in items[:12]] + [(items[0][0], items[0][0])]
    documents = [
        written(
            word
            for item in rng.choices(items, k=rng.randrange(4))
            for part in (some(20), changed(item[0]), some(3), changed(rng.choice([item[1], []])))
            for word in part
        )
        for _ in range(count)
    ]
    return [tuple(map(written, item)) for item in items], documents


def found(table, numbers=None):
    """Matches as the twin gives them, by record. `numbers` has each benchmark's first item."""
    rows = {}
    for row in table.to_pylist():
        item = (numbers[row["benchmark"]] if numbers else 0) + row["row"] - 1
        facts = (item, row["share"], row["with_answer"], row["start"], row["end"])
        rows.setdefault(row["record"], []).append(facts)
    return rows


def expected(twin, documents):
    each = ((str(number), twin.matches(text)) for number, text in enumerate(documents, 1))
    return {record: rows for record, rows in each if rows}
