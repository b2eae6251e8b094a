import { useEffect } from 'react';

/** While useChat has no request open, this loads the chat, resumes a reply, and brings in workers' reports. */
export function useUpdates(client, agent, { id, status, error, setMessages, resumeStream, clearError }) {
  const isIdle = status === 'ready' || status === 'error';
  const isCutOff = error instanceof TypeError || /resume the stream/.test(error?.message);
  useEffect(() => {
    if (!isIdle) return;
    const leaving = new AbortController();
    async function follow() {
      for await (const { messages, isStreaming } of client.followUiMessages(agent, id, { signal: leaving.signal })) {
        setMessages(messages);
        if (isStreaming) resumeStream();
        else if (isCutOff) clearError();
      }
    }
    follow().catch(console.error);
    return () => leaving.abort();
  }, [client, agent, id, isIdle, isCutOff, setMessages, resumeStream, clearError]);
}
