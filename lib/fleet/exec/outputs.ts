import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { paint } from '../../cli/output.ts';
import type { Server } from '../../inventory/server.ts';
import type { HostOutput, StreamName } from '../../ssh/results.ts';
import { Capture } from '../../sys/capture.ts';
import { settleAll } from '../../sys/settle.ts';
import { printableJson } from '../../text/printable.ts';
import type { Console } from './console.ts';
import { LineBuffer, withPrefix } from './lines.ts';
import { OutputFile } from './output-file.ts';

export const STREAMS = ['stdout', 'stderr'] as const;
const MAX_JSON_BYTES = 1 << 20;

export interface Host {
  server: Server;
  label: string;
}

export function prefixedLines({ label }: Host, terminal: Console): HostOutput {
  const buffers = { stdout: new LineBuffer(), stderr: new LineBuffer() };
  const emit = (name: StreamName, lines: Buffer | undefined) =>
    lines &&
    terminal.write(name, withPrefix(`${paint('cyan', label, process[name])}: `, lines, process[name].isTTY === true));
  return {
    write: (name, chunk) => emit(name, buffers[name].push(chunk)),
    async end() {
      for (const name of STREAMS) await emit(name, buffers[name].flush());
    },
  };
}

/** One line of JSON for each host, as it ends. */
export function jsonRecord({ server, label }: Host, terminal: Console): HostOutput {
  const captures = { stdout: new Capture(MAX_JSON_BYTES), stderr: new Capture(MAX_JSON_BYTES) };
  return {
    write: (name, chunk) => captures[name].add(chunk),
    end({ status, exitCode = null, signal = null, reason = null, mayBeRunning, durationMs }) {
      const { stdout, stderr } = captures;
      const output = {
        stdout: stdout.bytes().toString(),
        stderr: stderr.bytes().toString(),
        truncated: stdout.isCut || stderr.isCut,
      };
      const record = {
        host: label,
        id: server.id,
        name: server.name,
        status,
        exitCode,
        signal,
        reason,
        mayBeRunning,
        durationMs,
        ...output,
      };
      return terminal.write('stdout', `${printableJson(JSON.stringify(record))}\n`);
    },
  };
}

/** NAME.out, and NAME.err if there are errors. An earlier run's files never pass for this run's. */
export function filesIn(folder: string, { label }: Host): HostOutput {
  const paths = { stdout: join(folder, `${label}.out`), stderr: join(folder, `${label}.err`) };
  const files: Partial<Record<StreamName, OutputFile>> = {};
  const write = (name: StreamName, chunk: Buffer) => {
    files[name] ??= new OutputFile(paths[name]);
    return files[name].write(chunk);
  };
  return {
    write,
    async end({ status }) {
      if (status !== 'skipped') files.stdout ??= new OutputFile(paths.stdout);
      await settleAll(STREAMS.map((name) => files[name]?.close() ?? rm(paths[name], { force: true })));
    },
  };
}

export function combine(outputs: HostOutput[]): HostOutput {
  return {
    async write(name, chunk) {
      for (const output of outputs) await output.write(name, chunk);
    },
    async end(result) {
      let ended = result;
      let failure: unknown;
      // The files come first, so that if they fail, the record says so.
      for (const output of outputs) {
        try {
          await output.end(ended);
        } catch (error) {
          failure ??= error;
          if (ended.status === 'ok') ended = { ...ended, status: 'failed', reason: 'its output could not be written' };
        }
      }
      if (failure) throw failure;
    },
  };
}
