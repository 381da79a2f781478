// This runs inside the traced process.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';

type Method = (this: unknown, ...args: unknown[]) => unknown;
/** Sees a call after it has returned. */
type Observer = (self: unknown, args: unknown[], result: unknown) => void;

/** Changes to the process that can all be taken back. Nothing that an observer throws reaches the application. */
export class Patches {
  readonly #undoers: (() => void)[] = [];
  #isActive = true;

  after(owner: object, name: string, observe: Observer): void {
    const guarded = this.guard(observe);
    this.#wrap(owner, name, (method, self, args) => {
      const result = Reflect.apply(method, self, args);
      guarded(self, args, result);
      return result;
    });
  }

  /** `observe` is given the receiver before each call, and undefined when the call has ended in any way. */
  during(owner: object, name: string, observe: (self: unknown) => void): void {
    const guarded = this.guard(observe);
    this.#wrap(owner, name, (method, self, args) => {
      guarded(self);
      try {
        return Reflect.apply(method, self, args);
      } finally {
        guarded(undefined);
      }
    });
  }

  #wrap(owner: object, name: string, apply: (method: Method, self: unknown, args: unknown[]) => unknown): void {
    const original = Reflect.get(owner, name) as Method;
    const wasOwn = Object.hasOwn(owner, name);
    const wrapper = new Proxy(original, { apply });
    if (!Reflect.set(owner, name, wrapper)) throw new Error(`${name} cannot be wrapped`);
    this.#undoers.push(() => {
      // If somebody has wrapped ours since, it stays, and does nothing.
      if (Reflect.get(owner, name) !== wrapper) return;
      if (wasOwn) Reflect.set(owner, name, original);
      else Reflect.deleteProperty(owner, name);
    });
  }

  /** Sees each object of a prototype get that property, which is how a constructor can be observed. */
  onFirstSet(prototype: object, name: string, observe: (self: object) => void): void {
    if (name in prototype) return;
    const guarded = this.guard(observe);
    Reflect.defineProperty(prototype, name, {
      configurable: true,
      set(this: object, value: unknown) {
        Reflect.defineProperty(this, name, { value, writable: true, enumerable: true, configurable: true });
        guarded(this);
      },
    });
    this.#undoers.push(() => Reflect.deleteProperty(prototype, name));
  }

  listen<Message>(channel: string, observe: (message: Message) => void): void {
    const guarded = this.guard((message: unknown) => observe(message as Message));
    subscribe(channel, guarded);
    this.#undoers.push(() => unsubscribe(channel, guarded));
  }

  guard<Args extends unknown[]>(observe: (...args: Args) => void): (...args: Args) => void {
    return (...args) => {
      try {
        if (this.#isActive) observe(...args);
      } catch {
        // This descriptor goes unnamed.
      }
    };
  }

  undo(): void {
    this.#isActive = false;
    for (const undo of this.#undoers.splice(0).reverse()) undo();
  }
}
