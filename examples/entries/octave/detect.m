% SPDX-License-Identifier: MIT
% Find arousals by a dip in the airflow that the chin answers.

RATE = 200;
CHIN = 8;
AIRFLOW = 11;

% The log of a signal's size in each second, against the record's median.
function level = log_level(signal, rate)
  seconds = reshape(postpad(double(signal), rate * ceil(numel(signal) / rate)), rate, []);
  level = log(1 + sqrt(meansq(seconds)));
  level -= median(level);
end

% For each second, the mean over some offsets from it.
function means = mean_over(values, offsets)
  around = min(max(offsets' + (1:numel(values)), 1), numel(values));
  means = mean(values(around), 1);
end

name = argv(){1};
val = load([name ".mat"]).val;
chin = mean_over(log_level(val(CHIN, :), RATE), -8:17);
airflow = mean_over(log_level(val(AIRFLOW, :), RATE), -18:8);
probabilities = 1 ./ (1 + exp(2.5 - 5 * chin + 8 * airflow));

% Formatting once a second and repeating the text is far quicker than formatting every sample.
lines = reshape(sprintf("%.3f\n", probabilities), 6, []);
output = fopen([name ".vec"], "w");
fwrite(output, lines(:, ceil((1:columns(val)) / RATE)));
fclose(output);
