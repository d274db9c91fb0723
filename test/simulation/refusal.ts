/** Whether a write that has failed with this error is promised not to have happened. */
export function isRefusal(error) {
  return error.name === 'ShardkeepError' && error.code !== 'OUTCOME_UNKNOWN';
}
