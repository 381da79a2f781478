import { parse, TomlError } from 'smol-toml';
import { z } from 'zod';
import { UsageError } from '../diag/errors.ts';
import { didYouMean } from '../text/suggest.ts';
import { lineOf } from './toml-lines.ts';
import { readUserFile } from './user-file.ts';

const CONFIG_VERSION = 1;
const MAX_CONFIG_BYTES = 256 << 10;
const MAX_NESTING = 16;
const MAX_MISTAKES_SHOWN = 10;

/** Reads a TOML file that only its owner and root can write. Each mistake is named with its line. */
export async function readConfig<Schema extends z.ZodType>(path: string, schema: Schema): Promise<z.output<Schema>> {
  const { text } = await readUserFile(path, { maxBytes: MAX_CONFIG_BYTES, trusted: true });
  return parseConfig(text, path, schema);
}

export async function parseConfig<Schema extends z.ZodType>(
  text: string,
  name: string,
  schema: Schema,
): Promise<z.output<Schema>> {
  const { version = CONFIG_VERSION, ...settings } = parseToml(text, name);
  if (String(version) !== String(CONFIG_VERSION)) {
    throw new UsageError(
      `${name}:${lineOf(text, ['version'])}: this release reads version = ${CONFIG_VERSION}; correct it or upgrade`,
    );
  }
  const result = await schema.safeParseAsync(settings);
  if (result.success) return result.data;
  const belongsAtTop = (key: string) =>
    key === 'version' || (schema instanceof z.ZodObject && Object.hasOwn(schema.shape, key));
  const mistakes = result.error.issues
    .flatMap((issue) => {
      if (issue.code !== 'unrecognized_keys') return [{ path: issue.path, message: issue.message }];
      const known = issue.message.split(' ');
      return issue.keys.map((key) => ({
        path: [...issue.path, key],
        message: belongsAtTop(key)
          ? 'unknown key here; move it above the first line that starts with ['
          : `unknown key${didYouMean(key, known) || `; this table takes ${known.join(', ')}`}`,
      }));
    })
    .slice(0, MAX_MISTAKES_SHOWN)
    .map(({ path, message }) => ({
      line: lineOf(text, path),
      key: path.findLast((part) => typeof part === 'string'),
      message,
    }))
    .sort((a, b) => a.line - b.line);
  throw new UsageError(mistakes.map(({ line, key, message }) => `${name}:${line}: ${key}: ${message}`).join(' | '));
}

function parseToml(text: string, name: string): Record<string, unknown> {
  try {
    return parse(text, { maxDepth: MAX_NESTING });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The library's message goes on to quote the line, which may hold a secret.
    const reason = error.message.split('\n')[0]?.replace('Invalid TOML document: ', '');
    throw new UsageError(`${name}:${error.line}: ${reason}${hintFor(text.split('\n')[error.line - 1] ?? '')}`);
  }
}

function hintFor(line: string): string {
  if (/[\u2018\u2019\u201c\u201d]/.test(line)) return '; replace the curly quotes with straight ones';
  if (/[\u00a0\u200b\u3000\ufeff]/.test(line)) return '; the line holds a no-break or invisible space, so retype it';
  if (/=\s*"[^"]*\\/.test(line)) return "; put text with backslashes in 'single quotes'";
  return /=\s*[^\s"'[{]/.test(line) ? '; text needs quotes, and numbers no unit' : '';
}

/** A table whose keys are all known. */
export function table<Shape extends z.ZodRawShape>(shape: Shape) {
  const error = (issue: { code?: string }) =>
    issue.code === 'unrecognized_keys' ? Object.keys(shape).join(' ') : 'must be a table, such as [name] starts';
  return z.strictObject(shape, { error });
}

/** A value that goes through the same parser as the flag does. */
export function setting<Value>(parseValue: (text: string) => Value) {
  return z
    .union([z.string(), z.number()], {
      error: (issue) => (issue.input === undefined ? 'is missing' : 'must be one text or number'),
    })
    .transform(async (value, context): Promise<Awaited<Value>> => {
      try {
        return await parseValue(String(value));
      } catch (error) {
        if (!(error instanceof UsageError)) throw error;
        context.addIssue({ code: 'custom', message: error.message });
        return z.NEVER;
      }
    });
}

/** One value, or a list. An empty list is refused unless allowed, since for a filter it could mean all or none. */
export function settings<Value>(parseValue: (text: string) => Value, { mayBeEmpty = false } = {}) {
  const list = z.array(setting(parseValue)).min(mayBeEmpty ? 0 : 1, 'the list is empty; fill it, or leave the key out');
  return z.preprocess((value) => (Array.isArray(value) ? value : [value]), list);
}

export function choice<const Choices extends readonly [string, ...string[]]>(choices: Choices) {
  return z.enum(choices, { error: `must be one of ${choices.map((one) => `"${one}"`).join(', ')}` });
}

export const toggle = z.boolean({ error: 'must be true or false, without quotes' });
