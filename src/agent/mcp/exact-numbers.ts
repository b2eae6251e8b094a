import { quoteLongNumbers } from '../../protocol/exact-json.ts';

/** The SDK would round long numbers as it parses a reply, so they are put in quotes first. A JSON string never spans lines. */
export function withExactNumbers(response: Response): Response {
  if (!response.ok || !response.body) return response;
  const isEventStream = response.headers.get('content-type')?.includes('text/event-stream');
  const mend = (lines: string) =>
    lines.replace(/[^\r\n]+/g, (line) => (isEventStream && !line.startsWith('data:') ? line : quoteLongNumbers(line)));
  let unfinished = '';
  const mender = new TransformStream<string, string>({
    transform(text, controller) {
      const end = Math.max(text.lastIndexOf('\n'), text.lastIndexOf('\r')) + 1;
      if (end > 0) controller.enqueue(mend(unfinished + text.slice(0, end)));
      unfinished = end > 0 ? text.slice(end) : unfinished + text;
    },
    flush: (controller) => controller.enqueue(mend(unfinished)),
  });
  const text = response.body.pipeThrough(new TextDecoderStream()).pipeThrough(mender);
  return new Response(text.pipeThrough(new TextEncoderStream()), response);
}
