function sys = to_lpvcore(m, varargin)
    % TO_LPVCORE  The model as an affine, discrete-time lpvss of the LPVcore toolbox.
    %   sys = pyrolpv.to_lpvcore(m) has the state z, the model's names, and scheduling variables
    %   with the ranges m.p_range. They are p1, p2, ..., or p01, p02, ... from ten on, so that
    %   LPVcore's alphabetical order is the model's.
    %
    %   LPVcore has no offsets. Say what is to become of the model's with 'offsets':
    %     'input'  They enter through a last input, 'offset', that must be held at 1:
    %                  [~, z, p] = pyrolpv.simulate(m, u, x0);
    %                  y = lsim(sys, p, [u, ones(size(u, 1), 1)], [], z(1, :)');
    %     'omit'   They are left out, as for synthesis, in which they are a disturbance. The
    %              input is then u - m.u_offset.
    %   Without the option, a model with offsets gets the extra input and a warning.
    %
    %   'rate_bounds', 'sample' or 'second', also passes on m.p_rate, in that unit of time. The
    %   default is 'none', since lpvsyn would rely on rates that only the training data kept.
    %
    %   It warns (pyrolpv:rounding) if the signals' scales would cost digits in LPVcore.
    %   A model without outputs has z for its output. One without inputs gets an input that is
    %   called 'unused' and has no effect.
    %
    %   See also pyrolpv.to_lpvss, pyrolpv.selftest.
    narginchk(1, Inf);
    pyrolpv.internal.check_model(m);
    given = pyrolpv.internal.options(varargin, {'offsets', 'rate_bounds'});
    rates = rate_bounds(m, given);
    [found, constructor] = pyrolpv.internal.installed('LPVcore');
    if ~found
        error('pyrolpv:missingToolbox', ...
              ['pyrolpv.to_lpvcore needs the LPVcore toolbox (lpvcore.net) on the path, and ', ...
               'an old release of it ahead of the Control System Toolbox.']);
    end
    plant = pyrolpv.internal.as_plant(m, m.M);
    if carries_offsets(m, given)
        plant = with_offset_input(plant, m.z_offset);
        warn_of_rounding(m, plant.M, m.u_range);
    else
        warn_of_rounding(m, plant.M, m.u_range - m.u_offset);
    end

    names = pyrolpv.internal.numbered('p', m.n_p, numel(sprintf('%d', m.n_p)));
    terms = cell(1, 4);
    [terms{:}] = pyrolpv.internal.split(plant.M, m.n_z);
    matrices = cellfun(@(pages) pages(:, :, 1), terms, 'UniformOutput', false);
    for i = 1:m.n_p
        p = preal(names{i}, 'dt', 'Range', m.p_range(i, :), 'RateBound', rates(i, :));
        for j = 1:4
            matrices{j} = matrices{j} + terms{j}(:, :, i + 1) * p;
        end
    end
    labels = {'StateName', plant.states, 'InputName', plant.inputs, 'OutputName', plant.outputs};
    sys = feval(constructor, matrices{:}, m.dt, labels{:});
    % By default small singular values are dropped. The oldest releases have no such option.
    if isprop(sys, 'SVDTolerance')
        sys = feval(constructor, matrices{:}, m.dt, labels{:}, 'SVDTolerance', 0);
    end
    if m.n_p > 0 && ~isequal(reshape(cellstr(sys.SchedulingName), [], 1), names)
        error('pyrolpv:toolbox', ...
              'This release of LPVcore made the scheduling variables %s out of %s.', ...
              strjoin(reshape(cellstr(sys.SchedulingName), 1, []), ', '), strjoin(names', ', '));
    end
end

function answer = carries_offsets(m, given)
    if isfield(given, 'offsets')
        choice = pyrolpv.internal.one_of('offsets', given.offsets, {'input', 'omit'});
        answer = strcmp(choice, 'input');
        return
    end
    answer = any([m.z_offset; m.y_offset; m.u_offset]);
    if answer
        warning('pyrolpv:offsetInput', ...
                ['The model''s offsets enter through an extra last input, which must be held ', ...
                 'at 1. Pass ''offsets'', ''input'' to confirm that, or ''offsets'', ''omit'' ', ...
                 'to leave them out, as for synthesis.']);
    end
end

function plant = with_offset_input(plant, z_offset)
    % [B(p); D(p)] (u - u_offset) gives each term a share of the new column.
    n_z = numel(z_offset);
    column = zeros(size(plant.M, 1), 1, size(plant.M, 3));
    for i = 1:size(plant.M, 3)
        column(:, 1, i) = -plant.M(:, n_z + 1:end, i) * plant.u_offset;
    end
    column(:, 1, 1) = column(:, 1, 1) + [z_offset; plant.y_offset];
    plant.M = cat(2, plant.M, column);
    name = 'offset';
    while any(strcmp(name, plant.inputs))
        name = [name, '_']; %#ok<AGROW>
    end
    plant.inputs = [plant.inputs; {name}];
end

function warn_of_rounding(m, M, u_range)
    % LPVcore stores each coefficient as its SVD, in which small entries take on the rounding of
    % large ones. This repeats that, and bounds the effect on one step over the training range.
    bounds = ones(size(M, 2), 2);
    bounds(1:m.n_z + m.n_u, :) = [m.z_range; u_range];
    errors = zeros(size(M, 1), 1);
    for i = 1:m.n_p
        [U, S, V] = svd(M(:, :, i + 1), 'econ');
        lost = U * S * V' - M(:, :, i + 1);
        effect = abs(lost * mean(bounds, 2)) + abs(lost) * diff(bounds, 1, 2) / 2;
        errors = errors + max(abs(m.p_range(i, :))) * effect;
    end
    swings = [diff(m.z_range, 1, 2); (max(m.selftest.y, [], 1) - min(m.selftest.y, [], 1))'];
    moving = find(swings > 0);
    worst = max([errors(moving) ./ swings(moving); 0]);
    if worst > 1e-8
        warning('pyrolpv:rounding', ...
                ['The model''s signals differ so much in size, or lie so far from zero, that ', ...
                 'LPVcore''s rounding may change a step by %.0e of a signal''s range. Fit it ', ...
                 'again on centred data in comparable units, or use pyrolpv.to_lpvss.'], worst);
    end
end

function rates = rate_bounds(m, given)
    rates = repmat([-Inf, Inf], m.n_p, 1);
    if isfield(given, 'rate_bounds')
        unit = pyrolpv.internal.one_of('rate_bounds', given.rate_bounds, ...
                                       {'none', 'sample', 'second'});
        known = isfinite(m.p_rate) & ~strcmp(unit, 'none');
        rates(known) = m.p_rate(known);
        if strcmp(unit, 'second')
            rates = rates / m.dt;
        end
    end
end
