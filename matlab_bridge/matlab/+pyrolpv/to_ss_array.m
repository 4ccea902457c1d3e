function [G, offsets] = to_ss_array(points)
    % TO_SS_ARRAY  Operating points as an array of ss with its SamplingGrid, and their offsets.
    %   [G, offsets] = pyrolpv.to_ss_array(points) takes a result of pyrolpv.operating_points, or
    %   of pyrolpv.to_continuous on that. offsets is a struct array of dx, x, u and y, as in
    %
    %       sys = ssInterpolant(G, offsets);
    %
    %   The fields of G.SamplingGrid are points.names, made into valid names. It needs MathWorks'
    %   Control System Toolbox: Octave has no arrays of systems. A grid with a point that was left
    %   out is refused.
    %
    %   See also pyrolpv.operating_points, pyrolpv.to_continuous.
    narginchk(1, 1);
    if ~pyrolpv.internal.is_grid(points)
        error('pyrolpv:argument', 'Give a result of pyrolpv.operating_points.');
    elseif any(isnan(points.z(:)))
        error('pyrolpv:equilibrium', ...
              ['The grid lacks an equilibrium at %d of its %d points, and an array of ss can ', ...
               'have no gaps. points.kept shows where: choose axes without them.'], ...
              nnz(isnan(points.z(1, :))), numel(points.stable));
    elseif ~pyrolpv.internal.installed('ss') || ~isprop(ss(), 'SamplingGrid')
        error('pyrolpv:missingToolbox', ...
              ['pyrolpv.to_ss_array needs MathWorks'' Control System Toolbox. Without it, use ', ...
               'points.A(:, :, i) and so on.']);
    end
    G = ss(points.A, points.B, points.C, points.D, points.dt, ...
           'StateName', pyrolpv.internal.numbered('z', size(points.A, 1), 1), ...
           'InputName', points.u_names, 'OutputName', points.y_names);
    if ~isempty(points.axes)
        values = cell(size(points.axes));
        [values{:}] = ndgrid(points.axes{:}, 0);
        names = pyrolpv.internal.valid_names(points.names);
        G.SamplingGrid = cell2struct(values(:), names(:), 1);
    end
    % In discrete time dx is the next state, and in continuous time its derivative.
    each = @(values) reshape(num2cell(values, 1), size(points.stable));
    offsets = struct('dx', each(points.z * (points.dt > 0)), 'x', each(points.z), ...
                     'u', each(points.u), 'y', each(points.y));
end
