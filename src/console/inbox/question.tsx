import type { JobSummary } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { fileIds } from '../ui/attach.tsx';
import { Icon } from '../ui/icon.tsx';
import { LongText } from '../ui/long-text.tsx';
import { TextForm } from '../ui/text-form.tsx';

/** A job's open question, if it has one. */
export function Question({ job: { id: jobId, pendingQuestion } }: { job: JobSummary }) {
  if (!pendingQuestion) return null;
  const { questionId, text } = pendingQuestion;
  const loadWhole = async () => (await api.getJob(jobId)).pendingQuestion?.text ?? text;
  return (
    <fieldset key={questionId} class="ask" aria-label="Question">
      <p class="ask-head">
        <Icon name="question" />
        The worker asks
      </p>
      <LongText as="markdown" value={{ text, isCut: text.endsWith('…') && text.length > 1000 }} loadWhole={loadWhole} />
      <TextForm
        name={`answer/${jobId}/${questionId}`}
        label="Your answer"
        placeholder="Your answer"
        verb="Answer"
        takesFiles
        send={({ text: answer, id, files }) =>
          api.answerJob(jobId, { answer: answer || 'See the attached files.', questionId, id, files: fileIds(files) })
        }
      />
    </fieldset>
  );
}
