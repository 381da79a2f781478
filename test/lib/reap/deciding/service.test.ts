import assert from 'node:assert/strict';
import { test } from 'node:test';
import { serviceOf, serviceUnitOf, workloadOf } from '../../../../lib/reap/deciding/service.ts';
import { processOf } from '../../../support/holders.ts';

test('only real services can be restarted', () => {
  const units = [
    'shop.service',
    'ssh.service',
    'cron.service',
    'user@0.service',
    'session-1.scope',
    'systemd-logind.service',
  ];
  assert.deepEqual(
    units.flatMap((unit) => serviceUnitOf(processOf({ unit })) ?? []),
    ['shop.service'],
  );
});

test("a runtime's unit belongs to its daemon, and never to what it hosts", () => {
  for (const [unit, name, executable, isOwn] of [
    ['containerd.service', 'containerd', '/usr/bin/containerd', true],
    ['containerd.service', 'containerd-shim', '/usr/bin/containerd-shim-runc-v2', false],
    ['containerd.service', 'java', '/opt/java/bin/java', false],
    ['docker.service', 'docker-proxy', '/usr/bin/docker-proxy', false],
    ['k3s-agent.service', 'containerd-shim', '/var/lib/rancher/k3s/data/bin/k3s', false],
    ['kubelet.service', 'kubelet', '/usr/bin/kubelet', true],
    ['snap.microk8s.daemon-containerd.service', 'nginx', '/usr/sbin/nginx', false],
  ]) {
    assert.equal(serviceUnitOf(processOf({ unit, name, executable })), isOwn ? unit : undefined, `${name} in ${unit}`);
  }
  const nested = processOf({
    unit: 'containerd.service',
    name: 'containerd',
    executable: '/bin/containerd',
    container: 'abc',
  });
  assert.equal(serviceOf(nested), 'container abc');
});

test('a workload keeps its name from one container and pod to the next', () => {
  const inPod = (pod) => workloadOf(processOf({ container: 'abc', pod, podNamespace: 'prod', containerName: 'app' }));
  for (const [pod, workload] of [
    ['shop-7d9f8c6b5-x2x4k', 'shop'],
    ['shop-api-5c7bd4f99d-q8zzn', 'shop-api'],
    ['log-agent-x2x4k', 'log-agent'],
    ['backup-29391234-x2x4k', 'backup'],
    ['db-0', 'db-0'],
    ['shop-admin', 'shop-admin'],
  ]) {
    assert.equal(inPod(pod), `workload prod/${workload}/app`);
  }
  const named = (container, containerName) => workloadOf(processOf({ container, containerName }));
  assert.equal(named('abc', 'shop'), named('def', 'shop'));
  assert.notEqual(named('abc', 'shop'), named('def', 'cart'));
  assert.equal(named('abc', 'brave_noether'), named('def', undefined));
  assert.equal(named(undefined), undefined);
});

test("a workload's pods share a budget however much of their names Kubernetes cut off", () => {
  const workload = (pod) =>
    workloadOf(processOf({ container: 'abc', pod, podNamespace: 'prod', containerName: 'app' }));
  const generated = (base, random) => `${base.slice(0, 58)}${random}`;
  for (let length = 30; length <= 63; length++) {
    const name = `${'a'.repeat(length - 4)}-api`;
    for (const revisions of [
      ['7d9f8c6b5', '5c7bd4f99d'],
      ['29391234', '29401235'],
    ]) {
      const pods = [generated(`${name}-${revisions[0]}-`, 'x2x4k'), generated(`${name}-${revisions[1]}-`, 'q8zzn')];
      assert.equal(workload(pods[0]), workload(pods[1]), pods.join(' '));
      assert.notEqual(workload(pods[0]), workload(`e${pods[0].slice(1)}`));
    }
  }
});
