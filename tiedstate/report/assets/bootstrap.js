// The paired bootstrap of tiedstate.scoring.significance. It runs here because the page would grow with the
// square of the runs if it held every pair's answer. The tests hold the two to the same results.
function pairedBootstrap(errorsA, errorsB, words, resamples, level) {
  const extraErrors = errorsB.map((errors, unit) => errors - errorsA[unit]);
  const differences = new Float64Array(resamples);
  let state = 1; // of a linear congruential generator, since Math.random takes no seed
  for (let resample = 0; resample < resamples; resample++) {
    let drawnErrors = 0;
    let drawnWords = 0;
    for (let draw = 0; draw < words.length; draw++) {
      state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
      const unit = Math.floor((state / 2 ** 32) * words.length);
      drawnErrors += extraErrors[unit];
      drawnWords += words[unit];
    }
    differences[resample] = (100 * drawnErrors) / Math.max(drawnWords, 1);
  }
  differences.sort();
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const quantile = (share) => differences[Math.round(share * (resamples - 1))];
  const rarerSide = Math.min(differences.filter((d) => d <= 0).length, differences.filter((d) => d >= 0).length);
  const allOneWay = 2 * 0.5 ** extraErrors.filter((errors) => errors !== 0).length;
  return {
    difference: (100 * sum(extraErrors)) / Math.max(sum(words), 1),
    interval: [quantile(level / 2), quantile(1 - level / 2)],
    pValue: Math.min(Math.max((2 * (rarerSide + 1)) / (resamples + 1), allOneWay), 1),
  };
}
