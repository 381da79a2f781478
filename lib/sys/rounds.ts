/**
 * Lets callers share costly readings. One round runs at a time, for all who asked since the last one began, so nobody
 * is given a reading that began before they asked.
 */
export class Rounds<Request, Result> {
  readonly #read: (requests: Request[]) => Promise<Result>;
  #next: { requests: Request[]; result: Promise<Result> } | undefined;
  #last: Promise<unknown> = Promise.resolve();

  constructor(read: (requests: Request[]) => Promise<Result>) {
    this.#read = read;
  }

  join(request: Request): Promise<Result> {
    this.#next ??= this.#plan();
    this.#next.requests.push(request);
    return this.#next.result;
  }

  #plan() {
    const requests: Request[] = [];
    const result = this.#last.then(async () => {
      await new Promise(setImmediate);
      this.#next = undefined;
      return this.#read(requests);
    });
    // Without the result, which may be large.
    this.#last = result.then(
      () => {},
      () => {},
    );
    return { requests, result };
  }
}
