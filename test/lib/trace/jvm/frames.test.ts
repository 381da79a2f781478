import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseJavaFrame, withoutUnseenPool } from '../../../../lib/trace/jvm/frames.ts';

test('a frame is the runtime’s, a library’s or the application’s', () => {
  const originOf = (name) => parseJavaFrame(`${name}(A.java:1)`).origin;
  assert.deepEqual(
    ['sun.nio.ch.Net.socket', 'org.apache.http.Pool.lease', 'org.apache.jsp.index_jsp._jspService', 'javafx2.A.b'].map(
      originOf,
    ),
    ['runtime', 'library', 'application', 'application'],
  );
});

test('a library that was moved into the packages of an application is still a library', () => {
  assert.equal(parseJavaFrame('com.shop.shaded.okhttp3.RealCall.execute(A.java:1)').origin, 'library');
  assert.equal(parseJavaFrame('com.shop.thirdparty.Payments.send(A.java:1)').origin, 'application');
});

test('a write to a Netty channel counts against a line only if that line called Netty itself', () => {
  const outermost = (caller) => {
    const names = ['io.netty.channel.DefaultChannelPipeline.write', caller, 'Shop.buy'];
    return withoutUnseenPool(names.map((name) => parseJavaFrame(`${name}(A.java:1)`))).at(-1).function;
  };
  assert.equal(outermost('io.netty.channel.AbstractChannel.write'), 'Shop.buy');
  assert.equal(outermost('org.asynchttpclient.Sender.send'), 'org.asynchttpclient.Sender.send');
});

test('a class without debug information has no file or line', () => {
  assert.deepEqual(parseJavaFrame('Shop.buy(:0)'), {
    function: 'Shop.buy',
    file: undefined,
    line: undefined,
    origin: 'application',
  });
});
