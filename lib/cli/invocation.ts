import { UsageError } from '../diag/errors.ts';
import type { CommandDefinition } from './definition.ts';

export interface GivenOption {
  name: string;
  /** As the user spelled it. */
  flag: string;
  value: string;
}

/** A parsed command line. A parser's complaint about a value is prefixed with the flag. */
export class Invocation {
  readonly command: CommandDefinition;
  readonly given: GivenOption[];
  readonly operands: string[];
  /** How many operands came before `--`, if there was one. */
  readonly dashesAt: number | undefined;

  constructor(command: CommandDefinition, given: GivenOption[], operands: string[], dashesAt?: number) {
    this.command = command;
    this.given = given;
    this.operands = operands;
    this.dashesAt = dashesAt;
  }

  has(name: string): boolean {
    return this.given.some((option) => option.name === name);
  }

  value<Value>(name: string, parse: (text: string) => Value): Value | undefined {
    return this.values(name, parse).at(-1);
  }

  values<Value>(name: string, parse: (text: string) => Value): Value[] {
    return this.given
      .filter((option) => option.name === name)
      .map(({ flag, value }) => {
        const blame = (error: unknown): never => {
          throw error instanceof UsageError ? new UsageError(`${flag}: ${error.message}`) : error;
        };
        try {
          const parsed = parse(value);
          return parsed instanceof Promise ? (parsed.catch(blame) as Value) : parsed;
        } catch (error) {
          return blame(error);
        }
      });
  }
}
