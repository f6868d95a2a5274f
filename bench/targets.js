/**
 * The target that `ours` is at least `times` as fast as the fastest of `peers`, on each row. In a partial run,
 * that is the fastest of those that ran.
 */
export const asFast =
  (times, ours, ...peers) =>
  (rows, { contenders, lowerIsBetter, subject }) =>
    rows
      .filter(({ cells }) => ours in cells && peers.some((id) => id in cells))
      .map(({ label, cells }) => {
        const ratioTo = (peer) => (cells[ours].median / cells[peer].median) ** (lowerIsBetter ? -1 : 1);
        const [fastest] = peers.filter((id) => id in cells).sort((a, b) => ratioTo(a) - ratioTo(b));
        const work = `${subject ?? contenders[ours]}, ${label}`;
        return { work, against: contenders[fastest], value: ratioTo(fastest), unit: '×', atLeast: times };
      });

/** `target`, on the rows with these ids only. */
export const onRows = (ids, target) => (rows, suite) =>
  target(
    rows.filter(({ id }) => ids.includes(id)),
    suite,
  );
