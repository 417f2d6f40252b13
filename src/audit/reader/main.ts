/** The process behind a `Reader`. It ends when its parent does. */
import { openDatabase } from '../../store/database.js';
import { explainError } from '../../store/errors.js';
import { Queries, type Question, type Reply } from './queries.js';

const [file = ''] = process.argv.slice(2);
let queries: Queries | undefined;

function answer({ name, input }: Question): Reply {
  try {
    queries ??= new Queries(openDatabase(file));
    // `Reader.ask` has matched the input to the name.
    return { output: queries[name](input as never) };
  } catch (error) {
    return { error: explainError(error, file).message };
  }
}

process.on('message', (question: Question) => {
  // The callback takes the error of a parent that left without waiting for its answer.
  process.send?.(answer(question), undefined, {}, () => undefined);
});
