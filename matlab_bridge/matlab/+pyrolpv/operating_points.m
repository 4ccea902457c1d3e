function points = operating_points(m, varargin)
    % OPERATING_POINTS  The model's equilibria on a grid, each with its linearisation.
    %   points = pyrolpv.operating_points(m, 'force', 0:0.5:2) takes a name and values for as
    %   many signals as the model has inputs. Each is an input, an output or a state. Rising values
    %   make an axis of the grid, and a single number is held. It needs no toolbox.
    %
    %   Beside those, name each operating parameter in the same way. A state that the model keeps
    %   constant may be named too; else it stays in the middle of its range.
    %
    %   The result is a struct, whose arrays have the grid's axes last:
    %     names, axes             The signals along the grid, and each one's values.
    %     z, u, y                 The equilibria: z(:, i, j) is that at axes{1}(i), axes{2}(j).
    %     A, B, C, D, dt          The linearisations, for deviations from those.
    %     stable, extrapolated    For each point. It warns if any is outside the training data.
    %     kept                    False where no equilibrium was found, and the arrays hold NaN.
    %                             It warns of those (pyrolpv:equilibrium), and fails if all are.
    %     u_names, y_names        A model without outputs has z for them.
    %
    %   See also pyrolpv.to_ss_array, pyrolpv.to_continuous, pyrolpv.linearize.
    narginchk(1, Inf);
    m = pyrolpv.internal.check_model(m);
    [names, values, along] = checked(m, varargin);
    is_other = along.places == 0;
    counts = cellfun(@numel, values);
    places = cell(size(values));
    [places{:}] = ind2sub([counts, 1], (1:prod(counts))');
    places = [places{:}];
    levels = zeros(numel(names), prod(counts));
    for i = 1:numel(names)
        levels(i, :) = values{i}(places(:, i));
    end
    u = NaN(m.n_u + numel(m.parameter_names), prod(counts));
    u(along.places(~is_other), :) = levels(~is_other, :);
    pyrolpv.internal.warn_if_outside(m, u(m.n_u + 1:end, :)');

    % Outwards from the middle, each from its nearest neighbour, so that all lie on one branch.
    [~, order] = sort(sum(abs(places - mean(places, 1)), 2));
    solved = NaN(m.n_z + size(u, 1), numel(order));
    for k = order'
        known = find(~isnan(solved(1, :)));
        [~, nearest] = min(sum(abs(places(known, :) - places(k, :)), 2));
        found = pyrolpv.internal.steady(m, u(:, k), along.others, levels(is_other, k), ...
                                        solved(:, known(nearest)));
        if ~isempty(found)
            solved(:, k) = found;
        end
    end
    tell_of_missing(names, levels, isnan(solved(1, :)));
    points = described(m, solved, [counts(counts > 1), 1, 1]);
    points.names = names(counts > 1);
    points.axes = values(counts > 1);
    if any(points.extrapolated(:))
        warning('pyrolpv:beyondData', '%d of the %d points are outside the training data.', ...
                nnz(points.extrapolated), numel(order));
    end
end

function [names, values, along] = checked(m, pairs)
    [names, values] = deal(pairs(1:2:end), pairs(2:2:end));
    is_name = @(name) (ischar(name) && isrow(name)) || (isstring(name) && isscalar(name));
    if m.n_u + numel(m.parameter_names) == 0 && isempty(pyrolpv.internal.conserved(m))
        error('pyrolpv:argument', 'A model without inputs has no grid of operating points.');
    elseif isempty(pairs) || numel(names) ~= numel(values) || ~all(cellfun(is_name, names))
        refuse_count(m);
    end
    names = cellfun(@char, names, 'UniformOutput', false);
    for i = 1:numel(names)
        values{i} = pyrolpv.internal.as_rows(names{i}, values{i}, 1)';
        if isempty(values{i}) || any(diff(values{i}) <= 0)
            error('pyrolpv:argument', '%s must be a number, or a row of them that rises.', names{i});
        end
    end
    along = pyrolpv.internal.located(m, names);
    missing = setdiff(m.parameter_names, names);
    if ~isempty(missing)
        error('pyrolpv:argument', ...
              'The parameter %s is missing: name it among the signals, with a value or an axis.', ...
              missing{1});
    elseif nnz(~pyrolpv.internal.is_held(m, along)) ~= m.n_u
        refuse_count(m);
    end
end

function refuse_count(m)
    error('pyrolpv:argument', ...
          ['Give a name and values for as many signals as the model has inputs (%s), beside ', ...
           'any parameters and constant states.'], strjoin(m.u_names(:)', ', '));
end

function tell_of_missing(names, levels, missing)
    if ~any(missing)
        return
    end
    message = sprintf(['No equilibrium was found at %s = %s. Check that the training data ', ...
                       'gets there, and that the free inputs can set those signals. With an ', ...
                       'integrator, give its output and not its input.'], ...
                      strjoin(names, ', '), mat2str(levels(:, find(missing, 1))', 6));
    if all(missing)
        error('pyrolpv:equilibrium', '%s', message);
    end
    warning('pyrolpv:equilibrium', '%d of the %d points were left out, and hold NaN. %s', ...
            nnz(missing), numel(missing), message);
end

function points = described(m, solved, shape)
    [z, u] = deal(solved(1:m.n_z, :), solved(m.n_z + 1:end, :));
    kept = ~isnan(z(1, :));
    plant = pyrolpv.internal.as_plant(m, m.M);
    chosen = pyrolpv.internal.signals(m, plant.outputs);
    count = size(solved, 2);
    M = NaN(size(plant.M, 1), m.n_z + m.n_u, count);
    [y, stable] = deal(NaN(numel(plant.outputs), count), false(count, 1));
    % A constant state's pole at 1, which no input reaches, is moved to 0.5 for the verdict.
    rows = pyrolpv.internal.conserved(m);
    shift = pyrolpv.internal.spread(m.z_range).^2 .* (rows' * rows) / 2;
    for i = find(kept)
        [J, after] = pyrolpv.internal.jacobian(m, z(:, i), u(:, i));
        [M(:, :, i), y(:, i)] = ...
            pyrolpv.internal.with_outputs(m, chosen, J, z(:, i), after(m.n_z + 1:end, 1));
        stable(i) = max(abs(eig(J(1:m.n_z, 1:m.n_z) - shift))) < 1 - 1e-13;
    end
    bounds = [m.z_range; m.u_range; m.parameter_range; m.p_range];
    beyond = abs([solved; pyrolpv.internal.network(m.scheduling_map, solved)] - mean(bounds, 2));
    outside = kept & any(beyond > diff(bounds, 1, 2) / 2 + 0.1 * pyrolpv.internal.spread(bounds), 1);

    [A, B, C, D] = pyrolpv.internal.split(M, m.n_z);
    pages = @(values) reshape(values, [size(values, 1), size(values, 2), shape]);
    stacked = @(values) reshape(values, [size(values, 1), shape]);
    points = struct('z', stacked(z), 'u', stacked(u(1:m.n_u, :)), 'y', stacked(y), ...
                    'A', pages(A), 'B', pages(B), 'C', pages(C), 'D', pages(D), 'dt', m.dt, ...
                    'stable', reshape(stable, shape), 'extrapolated', reshape(outside, shape), ...
                    'kept', reshape(kept, shape), 'u_names', {m.u_names}, 'y_names', {plant.outputs});
end
