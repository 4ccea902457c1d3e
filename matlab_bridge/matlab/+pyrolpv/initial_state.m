function [z0, u0, y0] = initial_state(m, varargin)
    % INITIAL_STATE  The column z(0) from which lsim or Simulink is to start.
    %   z0 = pyrolpv.initial_state(m, x0) takes x0 as pyrolpv.simulate does: one state, or with
    %   lags the latest states, oldest first. Without x0 the full state is zero.
    %   z0 = pyrolpv.initial_state(m, 'past', {u_past, y_past}) is for a model fitted without x.
    %   If that has operating parameters, add 'parameters', with a value or the past ones of each.
    %
    %   [z0, u0, y0] = pyrolpv.initial_state(form, struct('speed', 20, 'mass', 2.5)) gives the trims
    %   of a form along signals: its own state, its inputs and its outputs at rest there.
    %
    %   See also pyrolpv.simulate, pyrolpv.encode, pyrolpv.to_lpvss.
    narginchk(1, 5);
    m = pyrolpv.internal.check_lpv(m);
    if pyrolpv.internal.is_along(m)
        if nargin ~= 2 || ~(isstruct(varargin{1}) || iscell(varargin{1}))
            error('pyrolpv:argument', ...
                  ['Give the values of %s by name, in a struct or a cell. For a start at x0, ', ...
                   'pass the form''s field model.'], strjoin(m.along(:)', ', '));
        end
        [z0, u0, y0] = pyrolpv.internal.trims(m, pyrolpv.internal.given_signals(m, varargin{1}, 1));
        return
    end
    pyrolpv.internal.check_model(m);
    if nargout > 1
        error('pyrolpv:argument', ...
              'Only a form along signals has trims: see pyrolpv.operating_points.');
    end
    [x0, given] = pyrolpv.internal.leading(varargin, {'past', 'parameters'});
    if ~isempty(x0)
        given.x0 = x0;
    end
    z0 = pyrolpv.internal.initial_state(m, given, 0);
end
