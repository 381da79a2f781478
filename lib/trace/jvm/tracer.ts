import { closeSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Failure } from '../../diag/errors.ts';
import { readStatus } from '../../proc/status.ts';
import { helperPath } from '../../sys/package.ts';
import { quoted } from '../../text/printable.ts';
import { demandReadiness } from '../inside/readiness.ts';
import { ReportFile } from '../inside/report-file.ts';
import { TargetTmp } from '../inside/target-tmp.ts';
import type { Observation, Watch } from '../observation.ts';
import { excusePooled } from '../pools.ts';
import { attach, command } from './attach.ts';
import { isClassLoading, parseJavaFrame, withoutUnseenPool } from './frames.ts';

/** Always the same, since a JVM keeps a descriptor for each path. agent/MANIFEST.MF names it too. */
const JAR_NAME = '.resreap-agent-v2.jar';

export async function traceJvm(watch: Watch): Promise<Observation> {
  demandReadiness(watch.pid);
  const tmp = new TargetTmp(watch.pid, readStatus(watch.pid));
  const report = new ReportFile(tmp);
  try {
    await loadAgent(watch, tmp, report.path);
    const seen = await report.follow(watch, parseJavaFrame);
    for (const stack of seen.stacks) stack.frames = withoutUnseenPool(stack.frames);
    const withoutJars = seen.held.filter(({ opener }) => !opener || !isClassLoading(opener.frames));
    const { held, notes } = excusePooled(withoutJars, { client: 'HTTP client' });
    return { ...seen, held, notes: [...seen.notes, ...notes] };
  } finally {
    report.close();
    tmp.close();
  }
}

async function loadAgent(watch: Watch, tmp: TargetTmp, reportPath: string): Promise<void> {
  const agent = readFileSync(join(dirname(helperPath('tracer')), 'resreap-agent.jar'));
  const socket = await attach(watch, tmp);
  try {
    // Never a file that is already there: the JVM would run whatever it holds.
    tmp.remove(JAR_NAME);
    const jar = tmp.create(JAR_NAME);
    writeFileSync(jar, agent);
    closeSync(jar);
    const jarPath = `/tmp/${JAR_NAME}`;
    const options = [watch.durationMs, reportPath, jarPath].join(',');
    checkLoadReply(await command(socket, 'load', ['instrument', 'false', `${jarPath}=${options}`]));
  } finally {
    socket.destroy();
    tmp.remove(JAR_NAME);
  }
}

/** The first line is 0 even for most refusals. Java 8 gives the agent's code bare. */
export function checkLoadReply(reply: string): void {
  if (/^0\n(return code: )?0\s*$/.test(reply)) return;
  if (reply.includes('EnableDynamicAgentLoading')) {
    throw new Failure('it refuses agents; restart it with -XX:+EnableDynamicAgentLoading');
  }
  if (/instrument/.test(reply))
    throw new Failure('its runtime cannot load agents; add the module java.instrument to it');
  throw new Failure(`the JVM refused the agent with ${quoted(reply.trim())}`);
}
