function [magnitude, phase, w, p] = frozen_bode(file, output, input)
    % FROZEN_BODE  Bode plots of a model, frozen at scheduling values from its training data.
    %   frozen_bode('plant.mat') shows the first output against the first input, and
    %   frozen_bode('plant.mat', 2, 1) the second output. It needs the Control System Toolbox,
    %   or in Octave: pkg load control.
    %
    %   magnitude (absolute) and phase (degrees) have a row for each frequency w (rad/s) and a
    %   column for each row of p.
    if nargin < 2
        output = 1;
    end
    if nargin < 3
        input = 1;
    end
    m = pyrolpv.load_model(file);

    % The last row is the centre of the box. For its corners, use pyrolpv.vertices(m).
    stride = ceil(size(m.p_samples, 1) / 20);
    p = [m.p_samples(1:stride:end, :); mean(m.p_range, 2)'];
    w = logspace(-3, 0, 300)' * 0.999 * pi / m.dt;
    [magnitude, phase] = deal(zeros(numel(w), size(p, 1)));
    for i = 1:size(p, 1)
        sys = pyrolpv.frozen(m, p(i, :));
        [gain, degrees] = bode(sys(output, input), w);
        magnitude(:, i) = gain(:);
        phase(:, i) = degrees(:);
    end
    % Put every curve on the same turn as the centre's.
    phase = phase - 360 * round((phase(1, :) - phase(1, end)) / 360);

    figure();
    subplot(2, 1, 1);
    family(w, 20 * log10(magnitude), 'Magnitude (dB)');
    title(sprintf('From %s to %s, frozen (dark: the centre of the box)', ...
                  sys.InputName{input}, sys.OutputName{output}), 'Interpreter', 'none');
    subplot(2, 1, 2);
    family(w, phase, 'Phase (deg)');
    xlabel('Frequency (rad/s)');
end

function family(w, curves, label)
    lines = semilogx(w, curves, 'Color', [0.6, 0.75, 0.9]);
    set(lines(end), 'Color', [0, 0.25, 0.55], 'LineWidth', 2);
    xlim([w(1), w(end)]);
    ylabel(label);
    grid('on');
end
