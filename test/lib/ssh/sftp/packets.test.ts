import assert from 'node:assert/strict';
import { test } from 'node:test';
import { encodePacket, PacketSplitter, ProtocolError } from '../../../../lib/ssh/sftp/packets.ts';
import { fc, forAll } from '../../../support/property.ts';

test('packets come out the same, however the stream is cut', () =>
  forAll(fc.array(fc.tuple(fc.nat(), fc.uint8Array())), fc.integer({ min: 1, max: 40 }), (sent, step) => {
    const stream = Buffer.concat(sent.map(([id, data]) => encodePacket(103, [id, Buffer.from(data)])));
    const splitter = new PacketSplitter();
    const received = [];
    for (let at = 0; at < stream.length; at += step)
      for (const packet of splitter.push(stream.subarray(at, at + step)))
        received.push([packet.number(), new Uint8Array(packet.bytes())]);
    assert.deepEqual(received, sent);
  }));

test('any bytes are attributes or a clear error', () =>
  forAll(fc.uint8Array({ maxLength: 40 }), (bytes) => {
    const [packet] = new PacketSplitter().push(Buffer.from([0, 0, 0, bytes.length + 1, 105, ...bytes]));
    try {
      assert.deepEqual(Object.keys(packet.attributes()), ['size', 'owner', 'mode', 'times']);
    } catch (error) {
      assert.ok(error instanceof ProtocolError, error);
    }
  }));

test("a login script's greeting is named", () => {
  assert.throws(() => [...new PacketSplitter().push(Buffer.from('Welcome!\n'))], /login script/);
});
