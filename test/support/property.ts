import fc from 'fast-check';

export const SEED = Number(process.env.SEED ?? Math.floor(Math.random() * 2 ** 31));

/** `forAll(arbitrary..., check)`. A failure prints the seed, which `npm test -- --seed N` takes back. */
export function forAll(...args) {
  return fc.assert(
    fc.asyncProperty(...args.slice(0, -1), async (...values) => void (await args.at(-1)(...values))),
    {
      seed: SEED,
      numRuns: 200,
    },
  );
}

export const anyText = fc.string({ unit: 'binary' });
/** Text that is dense in what shells, terminals and parsers give a meaning. */
export const nastyText = fc.string({ unit: fc.constantFrom(...'ab1 \'"\\$`%;&|<>()[]{}*?#=:,@!~\n\t\x1b\u202eé-/.') });
export { fc };
