"""Record what a release offers and gives: `python -m tests.promises.record tests/saved/<commit>`, at that commit."""

import json
import pickle
import sys
from pathlib import Path

from tests.learners import SUBJECTS
from tests.promises.programs import PROGRAMS, flat
from tests.promises.surface import flags, surface
from tests.promises.tuned import TUNED


def write(path, entries):
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    write(folder / "signatures.json", surface())
    write(folder / "flags.json", flags())
    write(folder / "results.json", {name: flat(program()) for name, program in PROGRAMS.items()})
    learners = {subject.name: subject() for subject in SUBJECTS}
    for subject in SUBJECTS:
        subject.run(learners[subject.name], range(30))
    (folder / "learners.pickle").write_bytes(pickle.dumps(learners))
    answers = {}
    for name, tuned in TUNED.items():
        tuned.learn(agent := tuned.build())
        agent.save(folder / f"{name}.npz")
        answers[name] = flat(tuned.answer(agent))
    write(folder / "answers.json", answers)
