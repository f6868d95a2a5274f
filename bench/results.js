/** The value below which this fraction of `values` lies, interpolated between the two nearest. */
export function percentile(values, fraction) {
  const sorted = [...values].sort((a, b) => a - b);
  const place = (sorted.length - 1) * fraction;
  const [below, above] = [sorted[Math.floor(place)], sorted[Math.ceil(place)]];
  return below + (above - below) * (place % 1);
}

/** The figures of every round. */
export class Results {
  #rounds = new Map();

  add(trialName, figures) {
    this.#rounds.set(trialName, [...(this.#rounds.get(trialName) ?? []), figures]);
  }

  /** A suite's rows, one for each case and figure, with a cell for each contender that ran. */
  rows(suite) {
    const rows = suite.cases.flatMap((testCase) =>
      Object.entries(suite.figures ?? { value: testCase.label }).map(([figure, label]) => {
        const cells = {};
        for (const contender of Object.keys(suite.contenders)) {
          const values = this.#rounds.get(`${suite.id}/${testCase.id}/${contender}`)?.map((round) => round[figure]);
          if (values?.[0] === undefined) continue;
          const [min, median, max] = [0, 0.5, 1].map((fraction) => percentile(values, fraction));
          cells[contender] = { min, median, max, rounds: values.length };
        }
        return { id: suite.figures ? figure : testCase.id, label, cells };
      }),
    );
    return rows.filter(({ cells }) => Object.keys(cells).length > 0);
  }
}
