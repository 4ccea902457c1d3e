function bfr = simulate_and_compare(file, u, y, varargin)
    % SIMULATE_AND_COMPARE  Run a model on a measured input, and plot it beside the measurement.
    %   simulate_and_compare('plant.mat', u, y, x0) gives each output's best fit rate in percent.
    %   The arguments after y set the start, as in pyrolpv.simulate.
    %   simulate_and_compare('plant.mat') compares with the run that Python stored in the file.
    m = pyrolpv.load_model(file);
    if m.n_y == 0
        error('This example needs a model with outputs.');
    end
    if nargin == 1
        [u, y] = deal(m.selftest.u, m.selftest.y);
        varargin = {'z0', m.selftest.z(1, :)};
    end

    simulated = pyrolpv.simulate(m, u, varargin{:});

    if ~isequal(size(y), size(simulated))
        error('y must have a row for each row of u, and %d columns.', m.n_y);
    end
    bfr = 100 * max(1 - sqrt(sum((y - simulated).^2, 1) ./ sum((y - mean(y, 1)).^2, 1)), 0);
    t = (0:size(y, 1) - 1)' * m.dt;
    figure();
    for i = 1:m.n_y
        subplot(m.n_y, 1, i);
        lines = plot(t, y(:, i), '-', t, simulated(:, i), '--');
        set(lines, 'LineWidth', 1.5);
        ylabel(m.y_names{i}, 'Interpreter', 'none');
        title(sprintf('Best fit rate %.1f%%', bfr(i)));
        grid('on');
    end
    xlabel('Time (s)');
    legend('Data', 'Model');
end
