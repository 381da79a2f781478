import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { parseConfig } from '../../lib/cli/config-file.ts';
import { REAPER_CONFIG } from '../../lib/reap/commands/config.ts';
import { containerOf, MANIFESTS, manifestOf, POD } from '../support/kubernetes.ts';
import { VERSION } from '../support/packages.ts';
import { mustRun, ROOT, writeInto } from '../support/processes.ts';

const moduleOf = ({ apiVersion, kind }) =>
  `${kind === 'PodMonitor' ? '@kubernetes-models/prometheus-operator' : 'kubernetes-models'}/${apiVersion}/${kind}`;

test('each manifest fits its Kubernetes schema', async () => {
  assert.deepEqual(MANIFESTS.map(({ kind }) => kind).sort(), [
    'ConfigMap',
    'DaemonSet',
    'Namespace',
    'PodMonitor',
    'ResourceQuota',
  ]);
  for (const manifest of MANIFESTS) new (await import(moduleOf(manifest)))[manifest.kind](manifest).validate();
});

test('no manifest has a field that its schema lacks', async () => {
  // The schemas let unknown fields pass. The types that are made from them do not.
  const typed = MANIFESTS.map(
    (manifest) =>
      `export const a${manifest.kind}: import('${moduleOf(manifest)}').I${manifest.kind} = ${JSON.stringify(manifest)};`,
  );
  const file = writeInto(join(ROOT, 'dist'), 'manifests.mts', typed.join('\n'));
  const options = ['--ignoreConfig', '--noEmit', '--strict', '--skipLibCheck', '--module', 'preserve'];
  await mustRun([join(ROOT, 'node_modules/.bin/tsc'), ...options, file]);
});

test('the DaemonSet runs this release, only reports, and is probed and scraped where it listens', async () => {
  const { data } = manifestOf('ConfigMap');
  const { rule } = await parseConfig(data['resreap.toml'], 'resreap.toml', REAPER_CONFIG);
  assert.deepEqual([...new Set(rule.map(({ action }) => action))], ['report']);
  for (const { name, image, ports, livenessProbe } of POD.containers) {
    assert.equal(image, `localhost/opswatch:${VERSION}`);
    assert.match(data[`${name}.toml`], new RegExp(`listen = "\\[::\\]:${ports[0].containerPort}"`));
    assert.deepEqual(livenessProbe.httpGet, { path: '/healthz', port: ports[0].name });
  }
  const scraped = manifestOf('PodMonitor').spec.podMetricsEndpoints.map(({ port }) => port);
  assert.deepEqual(
    scraped,
    ['resreap', 'nfscheck'].map((name) => containerOf(name).ports[0].name),
  );
});

test("a quota in the DaemonSet's namespace names its priority class", () => {
  const { metadata, spec } = manifestOf('ResourceQuota');
  assert.equal(metadata.namespace, manifestOf('DaemonSet').metadata.namespace);
  assert.deepEqual(spec.scopeSelector.matchExpressions, [
    { scopeName: 'PriorityClass', operator: 'In', values: [POD.priorityClassName] },
  ]);
});
