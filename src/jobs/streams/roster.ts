/**
 * The jobs in hand, which come and go by the thousand each second. A Set would do, but once V8 has moved one to the old
 * generation, the tables that it discards keep finished jobs alive until a full collection.
 */
export class Roster<Member extends { readonly id: number }> {
  readonly #members: Member[] = [];
  /** The members' ids, in the same order, since an array of numbers is quick to search. */
  readonly #ids: number[] = [];

  get size(): number {
    return this.#members.length;
  }

  /** A copy, in no order. */
  members(): Member[] {
    return [...this.#members];
  }

  withId(id: number): Member | undefined {
    const index = this.#ids.indexOf(id);
    return index < 0 ? undefined : this.#members[index];
  }

  add(member: Member): void {
    this.#members.push(member);
    this.#ids.push(member.id);
  }

  remove(member: Member): void {
    const index = this.#members.indexOf(member);
    const last = this.#members.at(-1);
    if (index < 0 || !last) return;
    this.#members[index] = last;
    this.#ids[index] = last.id;
    this.#members.pop();
    this.#ids.pop();
  }
}
