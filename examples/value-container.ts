// A value that says when it changes, heard by each kind of slot. Run: npx jiti examples/value-container.ts
import { Signal } from 'signalstalk';

class Container {
  static readonly #created = new Signal<[name: string]>();
  static readonly created = this.#created.asObservable();

  readonly #changed = new Signal<[value: number, previous: number]>();
  readonly changed = this.#changed.asObservable();

  #value = 0;

  constructor(readonly name: string) {
    Container.#created.emit(name);
  }

  static audit(value: number): void {
    console.log(`audit: ${value}`);
  }

  set(value: number): void {
    // Emitting only real changes is what lets two containers follow each other without looping.
    if (value === this.#value) return;
    const previous = this.#value;
    this.#value = value;
    this.#changed.emit(value, previous);
  }
}

Container.created.connect((name) => console.log(`created ${name}`));
const left = new Container('left');
const right = new Container('right');

// A function, a method of an object and a static method.
for (const { name, changed } of [left, right]) {
  changed.connect((value, previous) => console.log(`${name}: ${previous} -> ${value}`));
}
left.changed.connect(right, 'set');
right.changed.connect(left, 'set');
left.changed.connect(Container, 'audit', { once: true });

left.set(12);

left.changed.disconnect(right, 'set');
left.set(48);
