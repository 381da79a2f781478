import type { IncomingHttpHeaders } from 'node:http';

export interface HttpRequest {
  url: URL;
  method: 'GET' | 'POST';
  headers?: Record<string, string>;
  body?: string;
  /** For the whole exchange, so that a trickle cannot stretch it. */
  deadlineMs: number;
  maxBytes: number;
  signal?: AbortSignal;
}

/** An answer whose body has yet to arrive. */
export interface Answer {
  statusCode: number;
  headers: IncomingHttpHeaders;
  body: AsyncIterable<Buffer>;
}
