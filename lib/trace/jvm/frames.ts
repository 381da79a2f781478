import type { Frame } from '../observation.ts';

const RUNTIME = /^(java|javax|jdk|sun|com\.sun|kotlin|kotlinx|scala|clojure|groovy)\./;
/** Servers, frameworks, pools and clients. Tomcat compiles a JSP into org.apache.jsp. */
const LIBRARY = new RegExp(
  `^(${[
    'org.apache.(?!jsp\\b)\\w+',
    'jakarta',
    'org.(springframework|eclipse|jboss|glassfish|hibernate|xnio|codehaus|postgresql|mariadb|h2|redisson|elasticsearch.client|slf4j|asynchttpclient|mybatis|jooq)',
    'io.(netty|undertow|vertx|grpc|lettuce|micronaut|quarkus|reactivex|ktor|micrometer|opentelemetry)',
    'com.(zaxxer|mysql|mongodb|mchange|rabbitmq|jcraft|amazonaws|fasterxml|squareup|microsoft.sqlserver|alibaba.druid|google.(common|api|cloud))',
    'software.amazon',
    'redis.clients',
    'ch.qos',
    'oracle',
    'okhttp3',
    'okio',
    'retrofit2',
    'feign',
    'reactor',
    'akka',
  ]
    .join('|')
    .replaceAll('.', '\\.')})\\.`,
);
/** A library that a build has moved into its own packages. */
const RELOCATED = /\.(shaded?|shadow|repackaged|relocated|thirdparty)\.(com|org|io|okhttp3|okio)\./;

// com.example.Shop.checkout(Shop.java:5)
export function parseJavaFrame(text: string): Frame | undefined {
  const [, name, file, line] = /^([^(]+)\((.*):(\d{1,9})\)$/.exec(text) ?? [];
  if (name === undefined) return undefined;
  const isLibrary = LIBRARY.test(name) || RELOCATED.test(name);
  const origin = RUNTIME.test(name) ? 'runtime' : isLibrary ? 'library' : 'application';
  return { function: name, file: file || undefined, line: Number(line) || undefined, origin };
}

/** A client that is built on Netty has a pool of its own, and nothing shows whether its caller gave the channel back. */
export function withoutUnseenPool(frames: Frame[]): Frame[] {
  if (!frames[0]?.function?.startsWith('io.netty.channel.DefaultChannelPipeline.write')) return frames;
  const callerAt = frames.findIndex(({ origin }) => origin === 'application');
  const called = frames.slice(0, Math.max(0, callerAt));
  return called.every((frame) => frame.function?.startsWith('io.netty.')) ? frames : called;
}

/** A class loader keeps each jar open for good, on behalf of whichever line first needed a class from it. */
export function isClassLoading(frames: Frame[]): boolean {
  return frames.some((frame) => /^(jdk\.internal\.loader|sun\.misc)\.URLClassPath\b/.test(frame.function ?? ''));
}
