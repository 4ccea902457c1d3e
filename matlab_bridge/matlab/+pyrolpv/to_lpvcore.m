function [sys, map] = to_lpvcore(m, varargin)
    % TO_LPVCORE  The model as an affine lpvss of the LPVcore toolbox.
    %   sys = pyrolpv.to_lpvcore(m) has the state z, the model's names, and scheduling variables
    %   with the ranges m.p_range. They are p1, p2, ..., or p01, p02, ... from ten on, so that
    %   LPVcore's alphabetical order is the model's. m may also be a velocity form, which has no
    %   offsets, or a result of pyrolpv.to_continuous.
    %
    %   LPVcore has no offsets. Say what is to become of the model's with 'offsets':
    %     'input'  They enter through a last input, 'offset', that must be held at 1:
    %                  [~, z, p] = pyrolpv.simulate(m, u, x0);
    %                  y = lsim(sys, p, [u, ones(size(u, 1), 1)], [], z(1, :)');
    %     'omit'   They are left out, as for synthesis, in which they are a disturbance. The
    %              input is then u - m.u_offset.
    %   Without the option, a model with offsets gets the extra input and a warning.
    %   Operating parameters move p, and the offsets. With 'input', each is an input of its own name
    %   ahead of 'offset', and with 'omit' they act through p alone.
    %
    %   [sys, map] = pyrolpv.to_lpvcore(form) takes a form along signals. sys is of the deviations
    %   from the trims, and p = map(signals) is N x n_p. The signals are given by name, as in
    %   struct('speed', v, 'mass', 2.5), or as N rows in the order of form.along.
    %
    %   'rate_bounds' also passes on m.p_rate: use 'sample' in discrete time, and 'second' in
    %   continuous time. 'second' in discrete time warns, since lpvsyn would take it per sample.
    %   The default is 'none', since lpvsyn would rely on rates that only the training data kept.
    %
    %   It warns (pyrolpv:rounding) if the signals' scales would cost digits in LPVcore, which
    %   stores each coefficient as its SVD. Centred data in comparable units avoids that.
    %   A model without outputs has z for its output. One without inputs gets an input that is
    %   called 'unused' and has no effect.
    %
    %   See also pyrolpv.to_lpvss, pyrolpv.selftest.
    narginchk(1, Inf);
    m = pyrolpv.internal.check_lpv(m);
    given = pyrolpv.internal.options(varargin, {'offsets', 'rate_bounds'});
    rates = rate_bounds(m, given);
    if nargout > 1
        map = signal_map(m);
    end
    [found, constructor] = pyrolpv.internal.installed('LPVcore');
    if ~found
        error('pyrolpv:missingToolbox', ...
              ['pyrolpv.to_lpvcore needs the LPVcore toolbox (lpvcore.net) on the path, and ', ...
               'an old release of it ahead of the Control System Toolbox.']);
    end
    plant = pyrolpv.internal.with_offsets(m);
    if carries_offsets(m, plant, given)
        unused = ones(double(m.n_u == 0), 2);
        plant = with_offset_input(plant);
        warn_of_rounding(m, plant.M, [m.u_range; unused; plant.parameter_range]);
    else
        warn_of_rounding(m, plant.M, m.u_range - plant.u_offset(1:m.n_u, 1));
    end

    names = pyrolpv.internal.numbered('p', m.n_p, numel(sprintf('%d', m.n_p)));
    domains = {'ct', 'dt'};
    terms = cell(1, 4);
    [terms{:}] = pyrolpv.internal.split(plant.M, m.n_z);
    matrices = cellfun(@(pages) pages(:, :, 1), terms, 'UniformOutput', false);
    for i = 1:m.n_p
        p = preal(names{i}, domains{1 + (m.dt > 0)}, 'Range', m.p_range(i, :), 'RateBound', rates(i, :));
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

function map = signal_map(m)
    if ~pyrolpv.internal.is_along(m)
        error('pyrolpv:argument', ...
              'Only a form along signals has a map from them to p. Take p from pyrolpv.schedule.');
    end
    % The handle holds only these, and not a basis that may be large.
    form = struct('p_weights', [], 'along', {m.along}, 'along_range', m.along_range, ...
                  'along_map', m.along_map);
    map = @(signals) pyrolpv.internal.p_along(form, ...
                                              pyrolpv.internal.given_signals(form, signals, []))';
end

function answer = carries_offsets(m, plant, given)
    if isfield(given, 'offsets')
        choice = pyrolpv.internal.one_of('offsets', given.offsets, {'input', 'omit'});
        answer = strcmp(choice, 'input');
        if answer && pyrolpv.internal.is_along(m)
            error('pyrolpv:argument', ...
                  ['The trims of a form along signals are not affine in p, so no input can ', ...
                   'carry them. pyrolpv.initial_state gives them, and pyrolpv.to_lpvss has them.']);
        end
        return
    end
    answer = any([plant.offsets(:); plant.u_offset]) || ~isempty(plant.parameter_names);
    if answer
        more = '';
        if ~isempty(plant.parameter_names)
            more = [', and its parameters through inputs ahead of that (', ...
                    strjoin(plant.parameter_names', ', '), ')'];
        end
        warning('pyrolpv:offsetInput', ...
                ['The model''s offsets enter through an extra last input, which must be held ', ...
                 'at 1%s. Pass ''offsets'', ''input'' to confirm that, or ''offsets'', ''omit'' ', ...
                 'to leave them out, as for synthesis.'], more);
    end
end

function plant = with_offset_input(plant)
    % [B(p); D(p)] (u - u_offset) gives each term a share of the new column.
    n_z = numel(plant.states);
    plant.M = cat(2, plant.M, plant.parameter_terms);
    plant.inputs = [plant.inputs; plant.parameter_names];
    [column, origin] = deal(plant.offsets, [plant.u_offset; plant.parameter_offset]);
    for i = 1:size(plant.M, 3)
        column(:, 1, i) = column(:, 1, i) - plant.M(:, n_z + 1:end, i) * origin;
    end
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
    bounds(1:m.n_z + size(u_range, 1), :) = [m.z_range; u_range];
    [~, is_velocity, fitted] = pyrolpv.internal.kind(m);
    if is_velocity
        bounds = bounds - mean(bounds, 2);
    end
    errors = zeros(size(M, 1), 1);
    for i = 1:m.n_p
        [U, S, V] = svd(M(:, :, i + 1), 'econ');
        lost = U * S * V' - M(:, :, i + 1);
        effect = abs(lost * mean(bounds, 2)) + abs(lost) * diff(bounds, 1, 2) / 2;
        errors = errors + max(abs(m.p_range(i, :))) * effect;
    end
    if m.dt == 0
        errors(1:m.n_z) = fitted.dt * errors(1:m.n_z);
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
        if strcmp(unit, 'sample') && m.dt == 0
            error('pyrolpv:argument', 'In continuous time, rate_bounds must be second or none.');
        elseif strcmp(unit, 'second') && m.dt > 0
            rates = rates / m.dt;
            warning('pyrolpv:rateBounds', ...
                    ['In discrete time lpvsyn takes RateBound per sample, so these bounds are ', ...
                     'off by the factor 1 / dt, and a design on them is unsound if dt > 1. Use ', ...
                     '''rate_bounds'', ''sample''.']);
        end
    end
end
