// Not a program: the Node tracer evaluates this bundle inside the traced process, and calls `install`.
import { closeSync, constants, existsSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { clearInterval, setInterval } from 'node:timers';
import type { Message } from '../inside/messages.ts';
import { hookFiles } from './file-hooks.ts';
import { locate } from './handler-location.ts';
import { HookedDescriptors } from './hooked-descriptors.ts';
import { Patches } from './patches.ts';
import { hookSockets } from './socket-hooks.ts';

const SWEEP_MS = 100;

/** The hooks take themselves out when the time is up, or when the report file is unlinked. */
export function install(reportPath: string, durationMs: number): void {
  const report = openSync(reportPath, constants.O_WRONLY | constants.O_NOFOLLOW);
  const send = (message: Message) => writeFileSync(report, `${JSON.stringify(message)}\n`);
  const patches = new Patches();
  const descriptors = new HookedDescriptors();
  const endMs = performance.now() + durationMs;
  let handlers: unknown[] = [];

  const end = (lastMessage: () => Message) => {
    clearInterval(timer);
    const steps = [() => patches.undo(), () => send(lastMessage()), () => closeSync(report), () => rmSync(reportPath)];
    for (const step of steps) {
      try {
        step();
      } catch {
        // An exception from a timer would end the process.
      }
    }
  };
  const fail = (error: unknown) => end(() => ({ state: 'failed', reason: String(error) }));
  const reword = (text: string) => (/^\d+$/.test(text) ? locate(handlers[Number(text)]) : text);
  const timer = setInterval(() => {
    try {
      if (performance.now() < endMs && existsSync(reportPath)) descriptors.sweep();
      else end(() => descriptors.report(reword));
    } catch (error) {
      fail(error);
    }
  }, SWEEP_MS).unref();

  try {
    handlers = hookSockets(patches, descriptors);
    hookFiles(patches, descriptors);
    send({ state: 'started' });
  } catch (error) {
    fail(error);
  }
}
